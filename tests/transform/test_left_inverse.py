from contextlib import contextmanager

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.sparse.linalg import LinearOperator, aslinearoperator, splu

import rmep_large as rl
from rmep_large.core.spread import distribute
from rmep_large.linalg.augmented import Augmented
from rmep_large.linalg.backend import choose_backend
from rmep_large.parallel.ranks import Ranks
from rmep_large.transform.left_inverse import SingularShift, left_inverse
from tests.known import as_array, normal
from tests.sparse_problems import scattered, second_difference, with_extra_rows

BACKENDS = ["scipy", pytest.param("slepc", marks=pytest.mark.petsc)]


@contextmanager
def inverted(matrices, shift, backend="scipy", **keywords):
    chosen = choose_backend(backend)
    with distribute(rl.Problem([matrices]), Ranks(), chosen) as spread:
        found = left_inverse(spread.mine[0], np.array([shift]), chosen, **keywords)
        yield found
        found.close()


@pytest.mark.parametrize("backend", BACKENDS)
@settings(max_examples=10)
@given(st.sampled_from([as_array, sp.csr_matrix, aslinearoperator]), st.sampled_from([0, 3, 150]), st.booleans())
def test_it_is_the_pseudoinverse(backend, kind, extra, real):
    rng = np.random.default_rng(extra)
    a, b = (scattered(rng, 120 + extra, 120, diagonal=d) for d in (4, 0))
    shift, block = 0.3 if real else 0.3 + 0.2j, normal(rng, (120 + extra, 3), real)
    with inverted([kind(a), kind(b)], shift, backend) as found:
        assert np.isrealobj(found(block)) == real
        np.testing.assert_allclose(found(block), np.linalg.pinv((a - shift * b).toarray()) @ block, atol=1e-12)


@settings(max_examples=10)
@given(st.sampled_from([as_array, sp.csr_matrix]), st.integers(1, 5), st.booleans())
def test_with_a_border_it_is_the_top_of_the_bordered_inverse(kind, extra, real):
    rng = np.random.default_rng(extra)
    a, b = (scattered(rng, 120 + extra, 120, real, d) for d in (4, 0))
    border, block = np.linalg.qr(normal(rng, (120 + extra, extra), real))[0], normal(rng, (120 + extra, 2))
    wanted = np.linalg.solve(np.hstack([(a - 0.3 * b).toarray(), border]), block)[:120]
    with inverted([kind(a), kind(b)], 0.3, border=border) as found:
        np.testing.assert_allclose(found(block), wanted, atol=1e-10)


@pytest.mark.parametrize(
    ("n", "extra"), [(20_000, 4), (20_000, 20_000), pytest.param(10**5, 10**5, marks=pytest.mark.slow)]
)
def test_second_differences_keep_the_digits_that_normal_equations_would_lose(n, extra):
    a, b = with_extra_rows([second_difference(n), sp.identity(n, format="csr")], extra)
    x = np.sin(np.pi * np.arange(1, n + 1) / (n + 1))[:, None]
    with inverted([a, b], 0.0) as found:
        assert np.abs(found(a @ x) - x).max() < 1e-6


@pytest.mark.parametrize("backend", BACKENDS)
def test_a_tall_band_whose_square_parts_are_all_nearly_singular_is_solved(backend):
    rng, n = np.random.default_rng(0), 150
    a = sp.vstack([sp.diags([normal(rng, n) for _ in range(5)], range(-2, 3), shape=(n, n)) for _ in range(2)])
    block = normal(rng, (2 * n, 2))
    with inverted([a, a], 0.0, backend) as found:
        np.testing.assert_allclose(found(block), np.linalg.pinv(a.toarray()) @ block, atol=1e-11)


@pytest.mark.parametrize("backend", BACKENDS)
@pytest.mark.parametrize("extra", [0, 4])
def test_a_shift_on_an_eigenvalue_is_reported(backend, extra):
    neumann = second_difference(200).tolil()
    neumann[0, 0] = neumann[-1, -1] = 201**2
    matrices = with_extra_rows([neumann.tocsr(), sp.identity(200, format="csr")], extra)
    with pytest.raises(SingularShift), inverted(matrices, 0.0, backend):
        pass


@pytest.mark.petsc
def test_unstable_factors_ask_for_another_shift(monkeypatch):
    monkeypatch.setattr("rmep_large.linalg.petsc_lu._Solver._residual", lambda _: np.nan)
    with pytest.raises(SingularShift, match="unstable"), inverted([second_difference(20)] * 2, 0.0, "slepc"):
        pass


def test_a_penalty_row_is_not_mistaken_for_singularity():
    a = second_difference(200) + sp.csr_matrix(([1e30], ([0], [0])), shape=(200, 200))
    with inverted([a, sp.identity(200)], 1.0) as found:
        assert found.error < 1e-10


@pytest.mark.parametrize(("extra", "method"), [(0, "GMRES"), (50, "LSMR")])
def test_a_large_well_conditioned_operator_is_solved_iteratively(extra, method):
    rng = np.random.default_rng(0)
    a, block = scattered(rng, 510 + extra, 510, False), normal(rng, (510 + extra, 2))
    with inverted([aslinearoperator(a)] * 2, 0.0) as found:
        assert found.description == method
        np.testing.assert_allclose(
            found(block), splu(sp.csc_matrix(a.conj().T @ a)).solve(a.conj().T @ block), atol=1e-10
        )


@pytest.mark.parametrize("extra", [0, 4])
@pytest.mark.parametrize(("name", "used"), [("inverse", 3.0), ("preconditioner", -5.0)])
def test_the_users_solve_serves_an_operator_without_an_adjoint(name, used, extra):
    n = 30_000
    a, b = with_extra_rows([second_difference(n), sp.identity(n, format="csr")], extra)
    operators = [LinearOperator(m.shape, m.dot, dtype=float) for m in (a, b)]
    factors = splu((a - used * b)[:n].tocsc())
    x = np.sin(np.pi * np.arange(1, n + 1) / (n + 1))[:, None]
    with inverted(operators, 3.0, **{name: lambda i, shift: lambda y: factors.solve(y[:n])}) as found:
        assert name in found.description
        assert np.abs(found((a - 3 * b) @ x) - x).max() < 1e-6


def test_an_operator_that_defeats_iteration_is_assembled_if_small_and_reported_if_not(monkeypatch):
    operators = [aslinearoperator(second_difference(1200)), sp.identity(1200)]
    with inverted(operators, 0.0) as found:
        assert "assembled" in found.description
    monkeypatch.setattr("rmep_large.core.equation.ASSEMBLY_COLUMNS", 1000)
    with pytest.raises(rl.ConvergenceError, match="preconditioner="), inverted(operators, 0.0):
        pass


@pytest.mark.parametrize(
    ("given_back", "message"),
    [
        (np.eye(3), "must be 50 × 50"),
        (None, "must return"),
        (lambda y: y[:3], "length 50"),
        (np.eye(50), "no left inv"),
    ],
)
def test_a_wrong_inverse_is_bad_input(given_back, message):
    matrices = [second_difference(50), sp.identity(50)]
    with pytest.raises(rl.InputError, match=message), inverted(matrices, 0.0, inverse=lambda i, shift: given_back):
        pass


@pytest.mark.petsc
def test_mumps_is_kept_stable_on_a_long_tall_band_even_when_alpha_is_tiny():
    rng, n = np.random.default_rng(0), 4000
    bands = [sp.diags([normal(rng, n) for _ in range(3)], [-1, 0, 1], shape=(n, n)) for _ in range(2)]
    tall, x = sp.csr_matrix(sp.vstack(bands) + 30 * sp.eye(2 * n, n)), rng.standard_normal((n, 1))
    system = Augmented(tall, n, Ranks(), choose_backend("slepc"), alpha=1e-8)
    np.testing.assert_allclose(system.pseudoinverse.solve(tall @ x), x, atol=1e-9)
    system.close()
