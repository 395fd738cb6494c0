"""Every global minimiser of a sum of squares in a box."""
