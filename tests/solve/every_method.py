"""One call for each solver, shared by the tests of failures and restarts and by the scripts that they launch."""

import numpy as np
import pytest
import scipy.sparse as sp

import rmep_large as rl

COUNT = 12
SIZES = (60, 50)
# Stretching the second string keeps the tuples apart.
STRETCH = 1.37
ALTERNATING = ("alternate", "plain", "starts")
RESTARTABLE = [
    "subspace",
    "krylov-schur/scipy",
    pytest.param("krylov-schur/slepc", marks=pytest.mark.complex_petsc),
    pytest.param("jacobi-davidson/slepc", marks=pytest.mark.complex_petsc),
    "alternate",
    "plain",
    "starts",
]
EVERY = [*RESTARTABLE, "dense", "eig"]


def strings(sizes=SIZES, stretch=STRETCH):
    """The paper's first example by differences: D x = (λ − μ) x and c D y = (λ + μ) y."""
    equations = []
    for n, sign, scale in zip(sizes, (-1, 1), (1, stretch), strict=True):
        second = sp.diags([-1.0, 2.0, -1.0], [-1, 0, 1], shape=(n, n), format="csr") * (scale * (n + 1) ** 2)
        equations.append([second, sp.identity(n, format="csr"), sign * sp.identity(n, format="csr")])
    return equations


def lowest_string_tuples(count=COUNT, sizes=SIZES, stretch=STRETCH):
    first, second = ((2 * (n + 1) * np.sin(np.arange(1, n + 1) * np.pi / (2 * n + 2))) ** 2 for n in sizes)
    return np.array(sorted(((a + b) / 2, (b - a) / 2) for a in first for b in stretch * second)[:count])


def equations_for(method):
    if method in ALTERNATING:
        rng = np.random.default_rng(5)
        return [list(rng.standard_normal((3, m, n))) for m, n in ((14, 9), (12, 8))]
    return strings((6, 5) if method in ("dense", "eig") else SIZES)


def solve(method, equations=None, **keywords):
    problem = rl.Problem(equations_for(method) if equations is None else equations)
    if method == "eig":
        return rl.eig(problem, **keywords)
    if method in ALTERNATING:
        own = {"plain": {"accelerate": False, "tol": 1e-8}, "starts": {"starts": 5}}.get(method, {})
        return rl.alternate(problem, **({"start": (1.0, 1.0)} | own | keywords))
    name, _, backend = method.partition("/")
    own = {"count": COUNT, "target": (0, None), "method": name, "backend": backend or "auto"}
    return rl.eigs(problem, **(own | keywords))


def small_equations_for(method):
    return equations_for(method) if method in (*ALTERNATING, "dense", "eig") else strings((16, 14))


def solve_briefly(method, equations=None, **keywords):
    """A few steps of the method, for tests of what happens around it."""
    own = {"tol": 1e-3} if method in ALTERNATING else {} if method == "eig" else {"count": 2}
    return solve(method, small_equations_for(method) if equations is None else equations, **(own | keywords))
