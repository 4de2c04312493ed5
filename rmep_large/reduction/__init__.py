"""From rectangular problems to square ones."""
