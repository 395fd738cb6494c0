"""`enclose`: bounded errors. `task` has the steps, `refutation` explains an empty set, and
`description` writes out any other."""
