"""What stands round every task's search: finite ranges before it, derived quantities after it."""
