"""Linear algebra on one rank or many. Nothing outside this package imports petsc4py or slepc4py."""
