"""`fit`: noisy data. `task` has the steps."""
