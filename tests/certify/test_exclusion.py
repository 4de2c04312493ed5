"""The bound behind all evidence, and the survey that rests on it."""

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given
from hypothesis import strategies as st

import rmep_large as rl
from rmep_large.certify.exclusion import CHANCE, Exclusion
from rmep_large.certify.zone import Patches, Zone
from rmep_large.linalg.orthonormal import krylov_sequence
from rmep_large.parallel.ranks import Ranks
from tests import known


def after_steps(G, start, steps):
    *_, (_, hessenberg) = krylov_sequence(lambda x: G @ x, start[:, None], steps, Ranks())
    return Exclusion.before_any_step(len(G)).after(hessenberg, np.linalg.eigvals(hessenberg[:-1]))


@given(st.integers(0, 10**6), st.floats(0, 0.5), st.integers(1, 25))
def test_no_eigenvalue_is_excluded_unless_the_start_misses_it(seed, skew, steps):
    rng, n = np.random.default_rng(seed), 60
    theta = known.normal(rng, n) / np.arange(1, n + 1)
    G, start = np.diag(theta) + skew * np.triu(rng.standard_normal((n, n)), 1) / n, rng.standard_normal(n)
    start *= np.sqrt(n) / np.linalg.norm(start)
    lefts = np.linalg.svd(G - theta[:, None, None] * np.eye(n))[0][:, :, -1]
    missed = np.abs(lefts.conj() @ start) < 2 * CHANCE
    exclusion = after_steps(G, start, steps)
    found = np.abs(theta[:, None] - exclusion.ritz).min(axis=1) < 1e-9
    assert not (exclusion.excludes(theta) & ~missed & ~found)[: n // 4].any()


def test_what_lies_well_outside_the_spectrum_is_excluded_in_a_few_steps():
    G = np.diag(np.linspace(0, 1, 500))
    exclusion = after_steps(G, np.random.default_rng(0).standard_normal(500), 12)
    assert exclusion.excludes(np.array([-1, 2, 0.5 + 1j])).all()
    assert not exclusion.excludes(np.array([0.3, 0.77, 1.0])).any()


@given(st.integers(0, 10**6), st.integers(1, 4), st.booleans())
def test_a_hyperplane_that_meets_a_patch_meets_a_line_of_the_zone(seed, k, real):
    rng = np.random.default_rng(seed)
    units = 10 ** rng.uniform(-4, 4, k)
    patches = Patches(known.normal(rng, (5, k), real) * units, known.normal(rng, (5, k, 2), real) * units[:, None])
    shift = known.normal(rng, k, real) * units
    zone = Zone.around(patches, shift, known.normal(rng, (k, 6, 6), real) / units[:, None, None], 1.001)
    rim = known.normal(rng, (5, 2))
    points = patches.centres + np.einsum("pkq,pq->pk", patches.chords, rim / np.linalg.norm(rim, axis=1)[:, None])
    slopes = known.normal(rng, (5, k)) / units
    slopes /= np.sum(slopes * (points - shift), axis=1, keepdims=True)  # Each is 1 at its point.
    assert (np.abs(slopes @ zone.lines.T).max(axis=1) >= 1).all()


def test_a_refusal_names_the_region_that_is_unchecked():
    """Level j of one equation meets level j of the other beside the target, for every j."""
    n, rng = 9000, np.random.default_rng(0)
    levels = np.arange(1.0, n + 1)
    near = levels + 0.01 * rng.uniform(-1, 1, n) * 1j
    equations = [[sp.diags(d), sp.identity(n), sign * sp.identity(n)] for d, sign in ((levels, 1), (near, -1))]
    with pytest.raises(rl.ConvergenceError, match=r"the region .* ≤ \|λ_1\| ≤ .* is unchecked") as stop:
        rl.eigs(rl.Problem(equations), 3, (None, 0))
    assert stop.value.result.info.certificate == "none"
