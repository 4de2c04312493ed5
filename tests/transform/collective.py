"""Checks of left inverses and borders on a group of ranks, run in the launch of ``tests/linalg/test_on_ranks.py``."""

import numpy as np
import scipy.sparse as sp

import rmep_large as rl
from rmep_large.core.spread import distribute
from rmep_large.linalg.backend import choose_backend
from rmep_large.parallel.rows import gather_rows
from rmep_large.transform.border import truncation_border
from rmep_large.transform.left_inverse import SingularShift, left_inverse
from tests.known import normal
from tests.sparse_problems import second_difference, with_extra_rows


def a_group_gives_the_pseudoinverse_and_the_border_of_the_dense_svd(team):
    rng, n = np.random.default_rng(0), 72
    for name, extra in (("auto", 3), ("auto", n), ("slepc", 3)):
        backend = choose_backend(name)
        a, b = with_extra_rows([second_difference(n), sp.identity(n, format="csr")], extra)
        a.data *= 1 + 1e-3 * rng.standard_normal(a.nnz)
        t, block = (a - 2j * b).toarray(), normal(rng, (n + extra, 2))
        with distribute(rl.Problem([[a, b]]), team, backend) as spread:
            equation, border, wanted = spread.mine[0], None, np.linalg.pinv(t) @ block
            assert equation.team.size == team.size
            if extra < n:
                left, values, _ = np.linalg.svd(sp.hstack([a, b]).toarray())
                found = truncation_border(equation, backend, rng)
                assert found.attained and np.isclose(found.phi, np.sum(values[n:] ** 2), rtol=1e-8, atol=0)
                border, wanted = found.vectors, np.linalg.solve(np.hstack([t, left[:, n:]]), block)[:n]
            inverse = left_inverse(equation, np.array([2j]), backend, border=border)
            solution = gather_rows(inverse(block[equation.rows.start : equation.rows.stop]), team)
            assert np.linalg.norm(solution - wanted) < 1e-8 * np.linalg.norm(wanted)
            inverse.close()


def a_singular_shift_is_raised_on_every_rank(team):
    backend = choose_backend("slepc")
    with distribute(rl.Problem([[sp.diags(np.arange(72) - 5.0), sp.identity(72)]]), team, backend) as spread:
        try:
            left_inverse(spread.mine[0], np.zeros(1), backend)
        except SingularShift:
            return
    raise AssertionError("a singular matrix was factorized")
