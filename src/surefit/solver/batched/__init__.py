"""What the searches do on many boxes at once, in rigorous doubles."""
