"""One method a file, the choice among them, and refinement."""
