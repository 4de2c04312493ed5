"""A sample of the campaign, and checks of its oracles, its judge and its runner."""

import itertools
from dataclasses import replace
from functools import reduce

import numpy as np
import pytest
import scipy.linalg as sl
import scipy.sparse as sp

from tests.campaign import definite, requests, runner, trial
from tests.campaign.judge import judge
from tests.campaign.model import Draw
from tests.launch import ROOT

ONE_OF_EACH = range(len(requests.FAMILIES))


@pytest.mark.parametrize("number", ONE_OF_EACH, ids=requests.family_of)
def test_eigs_answers_a_small_request_of_each_family(number):
    outcome = trial.attempt(requests.build(number, size="quick"))
    assert outcome.verdict == "right", str(outcome)


def plain_square(terms):
    """Dense, truncated if tall, with rows and columns of like size, and without rows that hold no parameter."""
    terms = np.array([M.toarray() if sp.issparse(M) else M for M in terms])
    _, m, n = terms.shape
    if m > n:
        return sl.svd(np.hstack(terms))[0][:, :n].conj().T @ terms
    for axis in (2, 1) * 30:
        terms = terms / np.sqrt(np.abs(terms).sum(axis=(0, axis), keepdims=True))
    conditions = ~terms[1:].any(axis=(0, 2))
    return terms[:, ~conditions] @ sl.null_space(terms[0, conditions]) if conditions.any() else terms


def determinant(blocks):
    k = len(blocks)
    return sum(
        sl.det(np.eye(k)[list(order)]) * reduce(np.kron, [row[s] for row, s in zip(blocks, order, strict=True)])
        for order in itertools.permutations(range(k))
    )


def by_leibniz(equations):
    """All the finite tuples, from the eigenvectors of a shifted and inverted combination of the Δ_s."""
    equations, k = [plain_square(terms) for terms in equations], len(equations)
    deltas = [determinant([[T[0 if c == s else c] for c in range(1, k + 1)] for T in equations]) for s in range(k + 1)]
    shifted = sum(np.exp(1j * s) * delta for s, delta in enumerate(deltas[1:])) - (3 + 7j) * deltas[0]
    quotients = [np.linalg.solve(shifted, delta) for delta in deltas]
    vectors = np.linalg.eig(quotients[0])[1]
    homogeneous = np.array([np.diag(np.linalg.solve(vectors, M @ vectors)) for M in quotients]).T
    homogeneous = homogeneous[homogeneous[:, 0] != 0]
    return homogeneous[:, 1:] / homogeneous[:, :1]


@pytest.mark.parametrize("seed", [0, 1])
@pytest.mark.parametrize("number", ONE_OF_EACH, ids=requests.family_of)
def test_an_oracle_agrees_with_the_kronecker_determinants(number, seed):
    request = requests.build(number, seed, "tiny")
    values = by_leibniz(request.equations)
    nearest = values[np.argsort(request.aim.distances(values))[: request.count]]
    errors = 1e-7 * np.maximum(1, np.linalg.norm(nearest, axis=1))
    assert judge(request, nearest, errors) == ("right", "")


@pytest.mark.parametrize(("style", "k"), [("dominant", 6), ("dominant", 2), ("opposed", 2), ("ellipsoidal", 4)])
def test_the_inverse_of_the_weights_has_the_same_signs_at_any_nodes(style, k):
    draw = Draw(np.random.default_rng(0), "small")
    rows = [definite.weights_of(draw, style, i, k, draw.rng.random(2000)).T for i in range(k)]
    signs = np.sign(np.linalg.inv(np.stack(rows, axis=1)))
    assert (signs == signs[0]).all()


@pytest.fixture
def posed():
    """The three nearest of 1, 2, 3, −3 and 5."""
    tuples = np.array([[1.0], [2], [3], [-3], [5]])
    return requests.Request(0, "smooth", [None], 3, (0,), "auto", "", tuples, np.full(5, 1e-13), 0)


@pytest.mark.parametrize(
    ("values", "error", "verdict"),
    [
        ([1, 2, 3], 1e-12, "right"),
        ([1, 2, -3], 1e-12, "right"),
        ([1, 2 + 9e-9, 3], 1e-9, "right"),
        ([1, 2], 1e-12, "missing"),
        ([1, 3, -3], 1e-12, "missing"),
        ([1, 2, 5], 1e-12, "missing"),
        ([1, 2, 40], 1e-12, "missing"),
        ([1, 2, np.inf], 1e-12, "missing"),
        ([1, 2, 2], 1e-12, "doubled"),
        ([1, 2.5, 3], 1e-12, "false"),
        ([1, 2.1, 3], 1e6, "false"),
        ([1, 2 + 2e-8, 3], 1e-9, "understated"),
        ([1, 2, 3], np.nan, "understated"),
    ],
)
def test_the_judge_names_each_fault_and_accepts_either_side_of_a_tie(posed, values, error, verdict):
    assert judge(posed, np.array(values)[:, None], np.full(len(values), error))[0] == verdict


def test_the_judge_wants_every_copy_of_a_repeated_tuple(posed):
    repeated, errors = replace(posed, tuples=np.array([[1.0], [1], [3], [4], [5]])), np.full(3, 1e-12)
    assert judge(repeated, np.array([[1.0], [1], [3]]), errors)[0] == "right"
    assert judge(repeated, np.array([[1.0], [3], [4]]), errors)[0] == "missing"
    assert judge(repeated, np.array([[1.0], [1], [1]]), errors)[0] == "doubled"


def test_a_request_is_the_same_from_the_cache(tmp_path):
    fresh, _, cached = (requests.build(2, 5, "quick", folder) for folder in (None, tmp_path, tmp_path))
    assert len(list(tmp_path.rglob("*.npz"))) == 1
    assert str(cached) == str(fresh)
    np.testing.assert_array_equal(cached.tuples, fresh.tuples)
    for ours, theirs in zip(itertools.chain(*cached.equations), itertools.chain(*fresh.equations), strict=True):
        assert (ours != theirs).nnz == 0


def test_a_request_that_runs_out_of_time_is_unfinished_and_the_next_is_still_tried():
    outcomes = runner.outcomes_of([0, 1], size="quick", limit=1e-6)
    assert [(outcome.number, outcome.verdict) for outcome in outcomes] == [(0, "unfinished"), (1, "unfinished")]


def test_only_the_trial_imports_the_solver():
    sources = (ROOT / "tests" / "campaign").glob("*.py")
    assert [path.name for path in sources if "rmep_large" in path.read_text(encoding="utf-8")] == ["trial.py"]
