"""Finding a kernel's machine code, linking it and calling it."""
