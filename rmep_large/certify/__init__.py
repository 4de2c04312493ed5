"""Whether any tuple is missing."""
