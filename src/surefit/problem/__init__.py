"""Models, data and error bounds, and the equations that they unroll into."""
