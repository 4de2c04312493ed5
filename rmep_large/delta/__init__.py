"""Operator determinants and their shifted inverses."""
