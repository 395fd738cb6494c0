"""The result types, and their JSON, reports and pictures."""
