"""The result types, and their JSON and CSV."""
