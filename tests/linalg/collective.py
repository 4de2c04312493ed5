"""Checks of the solvers on three ranks. They share one launch, which costs more than all of them together."""

import numpy as np
import scipy.sparse as sp

from rmep_large.linalg import petsc, petsc_lu
from rmep_large.linalg.backend import choose_backend
from rmep_large.linalg.factorization import factorize
from rmep_large.linalg.gmres import gmres
from rmep_large.linalg.tsqr import tsqr
from rmep_large.parallel.ranks import Ranks, even_split
from rmep_large.parallel.rows import gather_rows
from tests.known import normal
from tests.sparse_problems import scattered, second_difference


def own_rows(team, n):
    rows = even_split(n, team.size)[team.rank]
    return slice(rows.start, rows.stop)


def ranks_with_few_rows_or_none_take_part_in_qr_and_gmres(team):
    rng, cuts = np.random.default_rng(0), [0, 2, 2, 30]
    block, mine = rng.standard_normal((30, 5)) * (1 + 2j), slice(cuts[team.rank], cuts[team.rank + 1])
    block[:, 3] = block[:, 1]
    q, r = tsqr(block[mine], team)
    q = gather_rows(q, team)
    assert np.allclose(q @ r, block) and np.allclose(q.conj().T @ q, np.eye(5))

    matrix = scattered(rng, 30, 30).toarray()
    x, converged = gmres(lambda z: matrix[mine] @ np.concatenate(team.gather(z)), block[mine, 0], 1e-12, 30, team)
    assert converged and np.allclose(x, np.linalg.solve(matrix, block[:, 0])[mine], atol=1e-11)


def a_band_is_partitioned_and_the_rest_goes_to_petsc(team):
    rng, n = np.random.default_rng(0), 606
    mine = own_rows(team, n)
    needs_pivoting = sp.diags([1.0, 1.0], [-1, 1], shape=(n, n), format="csr")  # The first interior has odd order.
    periodic = second_difference(n) + (1 + 1j) * n**2 * sp.eye(n, k=n - 1)
    cases = {
        "partitioned": [second_difference(n), periodic, sp.eye(n)],
        "PETSc": [needs_pivoting, scattered(rng, n, n), scattered(rng, n, n, False)],
    }
    for solver, matrices in cases.items():
        for matrix in matrices:
            x, backend = normal(rng, (n, 3)), choose_backend("auto")
            factors = factorize(sp.csr_matrix(matrix)[mine], team, backend)
            assert solver in factors.description, factors.description
            assert backend.used(team) == ("slepc" if solver == "PETSc" else "scipy")
            assert np.allclose(factors.solve((matrix @ x)[mine]), x[mine], atol=1e-9)
            factors.close()


def petscs_work_on_one_rank_is_reported_by_all(team):
    backend = choose_backend("slepc")
    if team.rank == 1:
        factorize(second_difference(20), Ranks(), backend).close()
    assert backend.used(team) == "slepc"


def every_parallel_direct_solver_solves_blocks_of_any_width(team):
    api, matrix, mine = petsc.start()[0], second_difference(200), own_rows(team, 200)
    built_in = api.Sys.hasExternalPackage
    names = [name for name, package, spreads in petsc_lu.DIRECT_SOLVERS if spreads and built_in(package)]
    assert names
    for name in names:
        api.Options()["pc_factor_mat_solver_type"] = name
        factors = petsc_lu.petsc_lu(matrix[mine], team)
        for width in (1, 7, 4):
            x = np.random.default_rng(0).standard_normal((200, width))
            assert np.allclose(factors.solve((matrix @ x)[mine]), x[mine], atol=1e-9), name
        factors.close()
    api.Options().delValue("pc_factor_mat_solver_type")
