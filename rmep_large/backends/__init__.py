"""Eigensolvers, factorizations and foreign matrices. Nothing outside this package imports petsc4py or slepc4py."""
