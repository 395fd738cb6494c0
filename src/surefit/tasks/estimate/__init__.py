"""`estimate`, `estimate_many` and `approximate`: exact data. `task` has the steps."""
