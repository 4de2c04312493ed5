"""Changes of a problem that make it easier to solve, each with the way back for its tuples."""
