"""Every root of a square system in a box."""
