"""What the graph shows before any search: square system, blocks, atoms, symmetry."""
