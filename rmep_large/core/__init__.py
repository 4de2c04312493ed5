"""What every stage shares: problems, equations, selections, tuples, results, and the state of a run."""
