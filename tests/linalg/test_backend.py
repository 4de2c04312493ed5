"""``info.backend`` names what did the work."""

import pytest

import rmep_large as rl
from tests.known import random_equations
from tests.sparse_problems import strings

pytestmark = pytest.mark.petsc


def test_lapack_alone_is_not_called_slepc_even_after_slepc_has_run():
    problem = rl.Problem(random_equations(0, [(8, 8)] * 2, real=True))
    assert rl.eigs(problem, 1, (None, 0), method="krylov-schur").info.backend == "slepc"
    assert rl.eigs(problem, 1, method="dense").info.backend == "scipy"
    assert rl.alternate(problem).info.backend == "scipy"


def test_slepcs_lanczos_counts_although_lapack_factorizes():
    equations, wanted = strings(120)
    info = rl.alternate(rl.Problem(equations), wanted).info
    assert info.backend == "slepc"
    assert "PETSc" not in info.linear_solver


@pytest.mark.parametrize(("asked", "used"), [("auto", "scipy"), ("slepc", "slepc")])
def test_the_subspace_method_on_a_band_uses_petsc_only_if_it_is_named(asked, used):
    assert rl.eigs(rl.Problem(strings(200)[0]), 1, method="subspace", backend=asked).info.backend == used
