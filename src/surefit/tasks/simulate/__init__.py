"""`simulate`: running a model forward. `task` has the steps."""
