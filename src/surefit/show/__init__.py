"""Reports and pictures of results. They prove nothing, and say what was proved."""
