"""The correction of tuples by Newton's method, and their error estimates."""
