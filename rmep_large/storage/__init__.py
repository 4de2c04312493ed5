"""Writing files: atomically, from one rank or many, as named arrays."""
