"""What the graph shows before any search: its rank, its square system, its blocks and signs."""
