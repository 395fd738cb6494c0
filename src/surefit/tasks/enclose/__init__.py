"""`enclose`: bounded errors. `task` has the steps, `refutation` explains an empty set, and
`description` writes out any other. `extents` bounds a quantity on the set, for `forecast` and
`derived`."""
