"""Whatever PETSc's scalar type, real problems are solved, and complex ones are solved or refused with the remedy."""

import json

import numpy as np
import pytest

import rmep_large as rl
from rmep_large.linalg import petsc
from tests.stacks.lines import crossings, miss

pytestmark = pytest.mark.petsc

METHODS = ["krylov-schur", "jacobi-davidson", "subspace"]
N, COUNT, TOLERANCE = 14, 6, 1e-8
REAL_TARGETS = [(None, 0.1), (0.2, -0.1)]


def assert_is_a_fair_refusal(message):
    assert not petsc.has_complex_scalars(), message
    assert "complex" in message and "scipy" in message.lower(), message


@pytest.mark.parametrize("target", REAL_TARGETS)
@pytest.mark.parametrize("method", METHODS)
def test_a_real_problem_gives_its_conjugate_pairs(method, target):
    equations, values = crossings(N, complex_data=False)
    found = rl.eigs(rl.Problem(equations), COUNT, target, method=method, backend="slepc")
    assert miss(found.values, values, target) < TOLERANCE
    assert np.count_nonzero(abs(found.values.imag).max(axis=1) > 1e-3) >= 2
    for (a, b, c), x in zip(equations, found.vectors, strict=True):
        assert abs(a @ x - b @ x * found.values[:, 0] - c @ x * found.values[:, 1]).max() < 1e-7


@pytest.mark.parametrize(("complex_data", "target"), [(True, (None, 0.1)), (False, (None, 0.1 + 0.4j))])
@pytest.mark.parametrize("method", METHODS)
def test_complex_data_or_targets_on_slepc_are_solved_or_refused(method, complex_data, target):
    equations, values = crossings(N, complex_data)
    try:
        found = rl.eigs(rl.Problem(equations), COUNT, target, method=method, backend="slepc")
    except rl.InputError as refusal:
        assert_is_a_fair_refusal(str(refusal))
    else:
        assert miss(found.values, values, target) < TOLERANCE


@pytest.mark.parametrize("method", ["auto", "krylov-schur", "subspace"])
def test_a_complex_problem_is_solved_when_no_back_end_is_named(method):
    equations, values = crossings(N, complex_data=True)
    found = rl.eigs(rl.Problem(equations), COUNT, (None, 0.1), method=method)
    assert miss(found.values, values, (None, 0.1)) < TOLERANCE


@pytest.mark.parametrize("complex_data", [False, True])
def test_alternating_from_a_complex_start_keeps_the_imaginary_part(complex_data):
    equations, values = crossings(N, complex_data)
    wanted = min((v for v in values if abs(v.imag).min() > 0.1), key=np.linalg.norm)
    try:
        found = rl.alternate(rl.Problem(equations), wanted + 1e-4, backend="slepc")
    except rl.InputError as refusal:
        assert_is_a_fair_refusal(str(refusal))
    else:
        assert abs(found.value - wanted).max() < TOLERANCE


@pytest.mark.mpi
@pytest.mark.parametrize("complex_data", [False, True])
@pytest.mark.parametrize(("method", "ranks"), [("krylov-schur", 2), ("jacobi-davidson", 2), ("subspace", 4)])
def test_the_same_holds_across_ranks(run_on_ranks, method, ranks, complex_data):
    script = f"""
        import json, rmep_large as rl
        from tests.stacks.lines import crossings

        problem = rl.Problem(crossings({N}, {complex_data})[0])
        try:
            values = rl.eigs(problem, {COUNT}, (None, 0.1), method="{method}", backend="slepc").values
            print(json.dumps([values.real.tolist(), values.imag.tolist()]))
        except rl.InputError as refusal:
            print(json.dumps(str(refusal)))
    """
    answers = [json.loads(line) for line in run_on_ranks(script, ranks).splitlines()]
    assert answers == answers[:1] * ranks
    if isinstance(answers[0], str):
        assert complex_data, answers[0]
        assert_is_a_fair_refusal(answers[0])
    else:
        real, imaginary = np.array(answers[0])
        assert miss(real + 1j * imaginary, crossings(N, complex_data)[1], (None, 0.1)) < TOLERANCE
