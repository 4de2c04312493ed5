"""Checks of ``alternate`` on several ranks, which share one launch."""

import numpy as np
from mpi4py import MPI

import rmep_large as rl
from rmep_large.gallery.planted import planted
from tests.known import random_equations
from tests.perturbation.hard_pencils import as_sparse, defective
from tests.sparse_problems import as_petsc, strings


def summary(found):
    vectors = found.vectors if found.layout is None else found.layout.gather(found.vectors)
    size = sum(np.linalg.norm(e @ x) ** 2 for row, x in zip(found.perturbation(), vectors, strict=True) for e in row)
    assert np.isclose(size, found.theta, rtol=1e-10, atol=0)
    return np.r_[found.value, found.theta, len(found.others), vectors[0]]


def the_answer_is_that_of_one_rank(thorough):
    equations, wanted = strings(120, 4)
    equations[0][0].data *= 1 + 1e-7 * np.random.default_rng(0).standard_normal(equations[0][0].nnz)
    whole, spread = rl.Problem(equations), rl.Problem([[as_petsc(m) for m in row] for row in equations])
    lazy, small = (
        planted(120, 1e-3),
        rl.Problem(random_equations(0, [(9, 6), (36, 33) if thorough else (6, 4), (5, 4)])),
    )
    runs = [
        (lazy, lazy, {"start": lazy.value, "backend": "slepc"}),
        (spread, whole, {"start": 1.001 * wanted, "accelerate": False}),
        (small, small, {"starts": 6 if thorough else 2}),
    ]
    if thorough:
        runs += [(lazy, lazy, {}), (spread, whole, {"start": 1.05 * wanted, "starts": 2})]
    world = MPI.COMM_WORLD
    found = [summary(rl.alternate(problem, **keywords)) for problem, _, keywords in runs]
    for answer, (_, problem, keywords) in list(zip(found, runs, strict=True))[world.rank :: world.size]:
        np.testing.assert_allclose(answer, summary(rl.alternate(problem, comm=MPI.COMM_SELF, **keywords)), atol=1e-8)


def a_defective_tuple_gets_an_honest_error():
    found = rl.alternate(rl.Problem(as_sparse(defective(np.random.default_rng(0), 40, 2)[0])), 2.0)
    assert abs(found.value[0] - 2) < 10 * found.error < 1e-2


def a_checkpoint_of_many_starts_resumes_on_other_ranks(path, thorough):
    world, problem = MPI.COMM_WORLD, rl.Problem(random_equations(0, [(40, 36) if thorough else (7, 5), (8, 6)]))
    fewer = world.Split(int(world.rank == 0))
    if world.rank == 0:
        wanted = rl.alternate(problem, starts=3, comm=fewer).theta
    else:
        try:
            rl.alternate(problem, starts=3, maxiter=2, checkpoint=path, comm=fewer)
            raise AssertionError("two steps cannot be enough")
        except rl.ConvergenceError as error:
            assert error.result.info.iterations == 6
    world.Barrier()
    found = rl.alternate(problem, starts=3, checkpoint=path)
    assert world.rank > 0 or abs(found.theta - wanted) < 1e-12
