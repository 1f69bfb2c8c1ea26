"""Expression trees, and the machine code that they are compiled to."""
