"""Tables as they come: text files, workbooks, frames and arrays."""
