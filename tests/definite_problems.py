"""Definite problems whose matrices do not commute, small enough for explicit operator determinants."""

import numpy as np
import scipy.sparse as sp

import rmep_large as rl
from rmep_large.certify.definite_problem import definite_problem
from rmep_large.core.method import Request
from rmep_large.core.run import Run
from rmep_large.core.selection import Selection
from rmep_large.core.sizes import Sizes
from tests.known import normal


def chain(n):
    return sp.diags([-1.0, 2.0, -1.0], [-1, 0, 1], (n, n), format="csr")


def chain_values(n):
    return 4 * np.sin(np.arange(1, n + 1) * np.pi / (2 * n + 2)) ** 2


def identity(n):
    return sp.identity(n, format="csr")


def hermitian(rng, n, real=True):
    """Of norm one."""
    matrix = normal(rng, (n, n), real)
    matrix = matrix + matrix.conj().T
    return matrix / np.linalg.norm(matrix, 2)


def dense_definite(seed, sizes, real=True):
    """Every W is diagonally dominant, until the parameters are mixed."""
    rng, k = np.random.default_rng(seed), len(sizes)
    mixing = rng.standard_normal((k, k))
    weights = (
        [np.eye(n) * (i == s) + 0.9 / k * hermitian(rng, n, real) for s in range(k)] for i, n in enumerate(sizes)
    )
    return [[hermitian(rng, n, real), *np.tensordot(mixing, B, 1)] for n, B in zip(sizes, weights, strict=True)]


def rough_strings(seed, sizes, well=0.0):
    """Weights that are powers of numbers from disjoint intervals, so that W is a Vandermonde matrix."""
    rng, k, equations = np.random.default_rng(seed), len(sizes), []
    for i, n in enumerate(sizes):
        nodes, potential = (i + rng.uniform(0.1, 0.9, n)) / k, rng.uniform(0, 9, n)
        potential[n // 3] -= well * (i == 0)
        weights = (sp.diags((-1) ** (k - i - 1) * nodes**s, format="csr") for s in range(k))
        equations.append([sp.csr_matrix(n**2 * chain(n) + sp.diags(potential)), *weights])
    return equations


def examined(equations, count=1, target=None):
    """The definite form or the reason for none, the selection, and the run."""
    problem, run = rl.Problem(equations), Run()
    request = Request(problem, Sizes.of(problem, run.ranks), Selection.of(count, target, problem))
    return definite_problem(request, run), request.selection, run
