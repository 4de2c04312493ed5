"""Families that have the tuples of a definite problem, but do not look it."""

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from . import definite


def underlying(draw):
    families = (definite.smooth, definite.wells, definite.heavy_spots, definite.layers, definite.unions)
    family = draw.pick(*families, definite.wells, definite.many_parameters)
    model = family(draw)
    return replace(model, note=f"{family.__name__}, {model.note}")


def multiplied(model, factors, rounding):
    """P M Q for every matrix M of an equation, where ``factors(n)`` gives P and Q."""
    equations = []
    for terms in model.equations:
        P, Q = factors(terms[0].shape[1])
        equations.append([sp.csr_matrix(P @ M @ Q) for M in terms])
    return replace(model, equations=equations, rounding=model.rounding * rounding)


def mixer(draw, n, complex_entries=False):
    """A tridiagonal matrix whose condition number is at most 3."""
    sides = draw.rng.uniform(-0.25, 0.25, (2, n - 1))
    if complex_entries:
        sides = sides * np.exp(2j * np.pi * draw.rng.random(sides.shape))
    return sp.diags([sides[0], np.ones(n), sides[1]], [-1, 0, 1], format="csr")


def scaled(draw):
    """Rows and columns scaled over up to twelve decades, with signs or phases, and perhaps reordered."""
    decades, phases, shuffled = draw.pick(0.5, 2, 6), draw.rng.random() < 0.25, draw.rng.random() < 0.3

    def factors(n):
        units = np.exp(2j * np.pi * draw.rng.random((2, n))) if phases else draw.pick(-1, 1)
        rows, columns = units * 10 ** draw.rng.uniform(-decades, decades, (2, n))
        order = draw.rng.permutation(n) if shuffled else np.arange(n)
        return sp.diags(rows, format="csr")[order], sp.diags(columns, format="csc")[:, order]

    return multiplied(underlying(draw), factors, 2)


def disguised(draw):
    """Banded P M Q, which no diagonal scaling makes Hermitian."""
    complex_entries = draw.rng.random() < 0.25
    return multiplied(underlying(draw), lambda n: [mixer(draw, n, complex_entries) for _ in range(2)], 9)


def consistent_rows(draw):
    """Further rows, each a combination of two neighbouring ones: one, a few, or half as many again."""

    def factors(n):
        extra = draw.pick(1, 3, 8, (n + 1) // 2)
        first = draw.rng.integers(n - 1, size=extra)
        places = np.repeat(np.arange(extra), 2), np.column_stack([first, first + 1]).ravel()
        rows = sp.csr_matrix((draw.rng.uniform(-0.7, 0.7, 2 * extra), places), shape=(extra, n))
        return sp.vstack([sp.identity(n), rows]), sp.identity(n)

    return multiplied(underlying(draw), factors, 4)
