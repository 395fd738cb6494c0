"""The second search. `check.py` is exported as it stands, so it imports nothing of surefit."""
