"""Ranks, groups of ranks and row blocks. Nothing outside this package imports mpi4py."""
