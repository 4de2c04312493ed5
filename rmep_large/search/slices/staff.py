"""The teams that solve slices, each with the whole problem and a run of its own."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace

import numpy as np

from ...core.method import Request
from ...core.problem import Problem, named_matrices
from ...core.run import Callback, Run, Store
from ...linalg.petsc_matrix import PetscMatrix
from ...parallel.memory import shortfall
from ...parallel.teams import Teams

# A sparse entry and its index, held twice while it is gathered.
_GATHERED_ENTRY = 40


@dataclass(frozen=True, eq=False)
class Staff:
    teams: Teams
    request: Request
    """For this rank's team. It asks for whole vectors."""
    run: Run
    """Of this rank's team. It has no checkpoint."""


@contextmanager
def staffed(
    request: Request, run: Run, most: int, need: Callable[[int], float], pulse: Callback | None = None
) -> Iterator[Staff]:
    """As many teams as fit in memory, up to ``most``. Collective.

    ``need(size)`` is the bytes of one rank in a team of that size. ``pulse`` is the callback of a team of all ranks;
    several teams are silent, since a user's callback may be collective.
    """
    ranks, problem = run.ranks, request.problem
    spread = any(isinstance(M, PetscMatrix) and M.owners > 1 for _, M in named_matrices(problem))
    copies = _GATHERED_ENTRY * sum(request.sizes.entries) * spread
    number = max(1, min(most, ranks.size))
    while number > 1 and shortfall(copies + need(ranks.size // number), ranks):
        number //= 2
    if spread and number > 1:
        whole = [[M.gathered(ranks) if isinstance(M, PetscMatrix) else M for M in row] for row in problem.equations]
        problem = Problem(whole, source=problem.source)
    with Teams.of(ranks, number) as teams:
        own = replace(
            run, ranks=teams.mine, checkpoint=Store(), notes=[], iterations=0, applications=0, factorizations=0
        )
        own = replace(own, callback=pulse) if number == 1 else replace(own, callback=None, derived={})
        yield Staff(teams, replace(request, problem=problem, whole_vectors=True), own)
        work = ranks.sum(np.array([own.applications, own.factorizations]) * (teams.mine.rank == 0))
        run.applications, run.factorizations = run.applications + int(work[0]), run.factorizations + int(work[1])
        run.notes += [note for notes in ranks.gather(own.notes) for note in notes]
