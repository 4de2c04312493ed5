"""The subspace method where no count can help it: far branches, bad scaling, convection and many copies."""

import signal

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given, settings
from hypothesis import strategies as st

import rmep_large as rl
from rmep_large.search.subspace import steering
from tests import known
from tests.sweeps import slow

FREE = (None, 0)


def solve(equations, exact, target, count, tolerance=1e-7, **keywords):
    found = rl.eigs(rl.Problem(equations), count, target, method="subspace", **keywords)
    known.assert_nearest(found, exact, target, count, tolerance)
    assert (known.pairing_errors(found.values, exact) <= 10 * found.errors + 1e-12 * np.abs(found.values).max()).all()
    assert found.info.certificate == "evidence"
    return found


def ladders(n, rng, k=2):
    """Hyperplanes like those of k strings, but each with slopes of its own. λ_k rises with every level."""
    levels = 10 * (np.arange(1, n + 1) + rng.uniform(-0.3, 0.3, (k, n))) ** 2
    nodes = (np.arange(k)[:, None] + rng.uniform(0.3, 0.7, (k, n))) * 2 / k
    return [np.vstack([levels[i], *((-1) ** (k - 1 - i) * nodes[i] ** s for s in range(k))]) for i in range(k)]


def posed(planes, rng):
    return known.disguised(planes, rng), known.plane_tuples([rows[:, :30] for rows in planes])


@pytest.mark.parametrize("place", [-3e7, 2e4 + 5e4j, slow(-1e4), slow(1e9j)])
def test_a_lone_pair_of_branches_that_meet_far_along_the_free_parameter(place):
    rng = np.random.default_rng(0)
    planes = [rows.astype(type(place)) for rows in ladders(1000, rng)]
    for rows in planes:
        rows[0, 20] = np.dot([place, 3.0], rows[1:, 20])
    found = solve(*posed(planes, rng), FREE, 4)
    assert np.abs(found.values - [place, 3]).sum(axis=1).min() < 1e-7 * abs(place)


@settings(max_examples=6)
@given(st.integers(0, 10**6), st.floats(2, 6), st.sampled_from([2, 3]))
def test_one_deep_level_brings_its_tuples_however_deep_it_lies(seed, decades, k):
    rng = np.random.default_rng(seed)
    planes = ladders(150, rng, k)
    planes[0][0, 7] = -(10.0 ** (decades if k == 2 else decades / 2))
    solve(
        known.disguised(planes, rng),
        known.plane_tuples([rows[:, : 150 if k == 2 else 25] for rows in planes]),
        (*[None] * (k - 1), 0),
        3,
    )


def scaled(equations, rng, rows, columns):
    """With random factors of up to so many decades."""
    factors = [[sp.diags(10 ** rng.uniform(-d, d, terms[0].shape[0])) for d in (rows, columns)] for terms in equations]
    return [
        [(left @ M @ right).tocsr() for M in terms] for terms, (left, right) in zip(equations, factors, strict=True)
    ]


@pytest.mark.parametrize(("rows", "columns"), [(12, 0), (0, 4), slow(12, 12)])
def test_no_scaling_of_rows_or_columns_matters(rows, columns):
    rng = np.random.default_rng(1)
    equations, exact = posed(ladders(600, rng), rng)
    equations = scaled(equations, rng, rows, columns)
    found = solve(equations, exact, FREE, 4)
    assert known.rho(equations, found.values[3], [x[:, 3] for x in found.vectors]) < 1e-10


def convection(n, speed):
    """−u″ + speed · u′, turned in the complex plane so that no scaling makes it Hermitian, and its eigenvalues."""
    A = known.string(n)[0] + sp.diags([-1.0, 1.0], [-1, 1], shape=(n, n)) * speed * (n + 1) / 2
    values = A[0, 0] - 2 * np.sqrt(A[1, 0] * A[0, 1]) * np.cos(np.pi * np.arange(1, 30) / (n + 1))
    return [[(1 + 0.5j) * A, sp.identity(n, format="csr")]], (1 + 0.5j) * values[:, None]


@pytest.mark.parametrize("speed", [60, slow(120)])
def test_convection_whose_eigenvectors_span_more_digits_than_a_double_has(speed):
    solve(*convection(2000, speed), (0,), 6, tolerance=1e-9)


@pytest.mark.parametrize("target", [0, 4])
def test_a_null_space_far_larger_than_the_count(target):
    rng = np.random.default_rng(2)
    levels = np.r_[np.zeros(400), 10 * np.arange(1.0, 3000) ** 2]
    planes = [np.vstack([levels, np.ones(len(levels))])]
    found = solve(known.disguised(planes, rng), levels[:420, None], (target,), 10)
    assert np.linalg.svd(found.vectors[0], compute_uv=False).min() > 1e-3
    assert found.info.applications < 400


def test_a_zero_is_measured_against_the_next_eigenvalue():
    """Its error is above one, which is nothing beside 10¹⁴."""
    A, levels = known.string(300, neumann=True)
    found = rl.eigs(rl.Problem([[(1e14 + 1e13j) * A, sp.identity(300)]]), 1, 0, method="subspace")
    assert abs(found.values[0, 0]) <= 10 * found.errors[0] < 1e-6 * 1e14 * levels[1]


def test_a_long_search_of_the_projected_problem_reports_and_can_be_stopped(monkeypatch, tmp_path):
    monkeypatch.setattr(steering, "_SILENCE", -1)
    rng = np.random.default_rng(3)
    equations, exact = posed(ladders(100, rng), rng)
    steps = []

    def stop_at_a_repeated_step(progress):
        steps.append(progress.step * (progress.stage == "subspace"))
        if steps[-1] and steps[-2] == steps[-1]:
            signal.raise_signal(signal.SIGTERM)

    with pytest.raises(rl.ConvergenceError, match="SIGTERM"):
        solve(equations, exact, FREE, 6, callback=stop_at_a_repeated_step, checkpoint=tmp_path / "state.h5")
    assert "resumed" in solve(equations, exact, FREE, 6, checkpoint=tmp_path / "state.h5").info.notes[0]


ON_RANKS = """
import os, signal
import numpy as np
import rmep_large as rl
from rmep_large.search.subspace import steering
from tests.search.test_subspace_trust import FREE, convection, ladders, posed, scaled, solve

solve(*convection(500, 60), (0,), 3)
rng = np.random.default_rng(1)
equations, exact = posed(ladders(200, rng), rng)
equations, state = scaled(equations, rng, 9, 9), os.environ["STATE"]

def stop(progress):
    if progress.stage == "subspace" and progress.step == 5:
        signal.raise_signal(signal.SIGTERM)

try:
    solve(equations, exact, FREE, 3, callback=stop, checkpoint=state)
except rl.ConvergenceError:
    silence, steering._SILENCE = steering._SILENCE, -1
    print(solve(equations, exact, FREE, 3, checkpoint=state).info.notes[0])
    steering._SILENCE = silence
"""


@pytest.mark.mpi
@pytest.mark.parametrize("ranks", [3, slow(2)])
def test_scaled_equations_on_ranks_and_from_a_checkpoint(run_on_ranks, tmp_path, ranks):
    assert run_on_ranks(ON_RANKS, ranks, STATE=str(tmp_path / "state.h5")).count("resumed") == ranks
