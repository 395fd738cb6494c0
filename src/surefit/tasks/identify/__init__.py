"""`identify`: what data can determine. `task` has the steps."""
