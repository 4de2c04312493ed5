"""Each solver of the shifted determinant, against the explicit inverse."""

import numpy as np
import pytest

from rmep_large.core.square import Square
from rmep_large.delta import iterative, shift_invert, sylvester
from rmep_large.parallel.ranks import Ranks
from tests import known


def check(sizes, real, given, description, ranks=None, real_only=False):
    """The operator is the product over its directions w of (Σ w_s (Δ_s − σ_s Δ_0))⁻¹ Δ_0."""
    equations = known.random_equations(3, [(n, n) for n in sizes], real)
    shift = 0.2 * np.array(given)
    square, rng = Square([np.array(row) for row in equations], np.ones(len(sizes))), np.random.default_rng(0)
    operator = shift_invert.ShiftInvert(
        square, shift, np.array(given, bool), ranks or Ranks(), rng, real_only=real_only
    )
    assert description in operator.first.description
    first, *others = known.kronecker_determinants(equations)
    z = wanted = rng.standard_normal(len(first))
    for direction in operator.directions:
        wanted = np.linalg.solve(np.tensordot(direction, others, 1) - (direction @ shift) * first, first @ wanted)
    slabs, mine = operator.slabs, slice(operator.slabs.entries.start, operator.slabs.entries.stop)
    image = slabs.kronecker(operator.first.bases, operator(slabs.kronecker(operator.first.inverses, z[None, mine])))
    np.testing.assert_allclose(image[0], wanted[mine], atol=1e-7 * np.abs(wanted).max())
    assert np.isrealobj(image) == (real and (real_only or sum(given) == 1))


def force_schur(patch):
    patch(sylvester, "_WORST_BASES", 0)
    patch(sylvester, "_LEAF", 4)


def force_gmres(patch):
    patch(shift_invert, "DIRECT_SIZE", 0)
    patch(iterative, "_FIRST_CORE", 20)


@pytest.mark.parametrize("real", [True, False])
@pytest.mark.parametrize(
    ("sizes", "given", "description"),
    [
        ((7,), (1,), "dense LU"),
        ((9, 12), (0, 1), "diagonalized"),
        ((9, 12), (1, 0), "diagonalized"),
        ((9, 12), (1, 1), "diagonalized"),
        ((4, 3, 5), (0, 0, 1), "shifted determinant"),
        ((4, 3, 5), (1, 1, 1), "shifted determinant"),
    ],
)
def test_the_structured_inverse_equals_the_explicit_one(sizes, given, description, real):
    check(sizes, real, given, description)


def test_real_directions_keep_a_whole_target_real():
    check((9, 12), True, (1, 1), "diagonalized", real_only=True)


@pytest.mark.parametrize("real", [True, False])
def test_schur_forms_give_the_same_inverse(real, monkeypatch):
    force_schur(monkeypatch.setattr)
    check((13, 18), real, (0, 1), "Schur")


@pytest.mark.parametrize("real", [True, False])
def test_gmres_enlarges_its_core_until_it_converges(real, monkeypatch):
    force_gmres(monkeypatch.setattr)
    check((6, 5, 6), real, (0, 1, 0), "GMRES")


@pytest.mark.mpi
def test_every_inverse_is_the_same_across_three_ranks(run_on_ranks):
    script = """
        import pytest, runpy
        from rmep_large.parallel.ranks import Ranks

        tests = runpy.run_path("tests/delta/test_shift_invert.py")
        check, ranks = tests["check"], Ranks.of(None)
        for real in (True, False):
            check((2, 5), real, (0, 1), "diagonalized", ranks)
            check((9, 12), real, (1, 1), "diagonalized", ranks, real_only=True)
            check((4, 3, 5), real, (0, 0, 1), "shifted determinant", ranks)
        with pytest.MonkeyPatch.context() as patch:
            tests["force_schur"](patch.setattr)
            tests["force_gmres"](patch.setattr)
            for real in (True, False):
                check((13, 18), real, (1, 1), "Schur", ranks, real_only=True)
                check((6, 5, 6), real, (0, 1, 0), "GMRES", ranks)
        print("equal")
    """
    assert run_on_ranks(script, 3).count("equal") == 3
