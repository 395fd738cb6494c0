"""The same problem in another form. Each file states what it preserves, the domain included."""
