"""What every search in slices shares: the teams of ranks that work on them, and the harvest of the finished ones."""
