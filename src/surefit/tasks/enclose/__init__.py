"""`enclose`: bounded errors. `task` has the steps."""
