"""What a fit gives in floating point, and labels as not certified."""
