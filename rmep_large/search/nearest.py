"""The refined tuples of a dense square problem nearest a target, by a Krylov search or from the complete set."""

from dataclasses import dataclass, replace

import numpy as np

from ..arrays import Array
from ..certify.regularity import require_regular
from ..core.run import Run
from ..core.selection import Target
from ..core.square import Square, without_constraints
from ..core.tuples import Tuples
from ..refine.newton import SIMPLE, refine
from .dense import all_tuples
from .krylov import Candidates, Method, search

# Copies of a defective tuple whose eigenvalues scatter more than this may have swallowed a neighbour.
_SCATTER = 3e-3


@dataclass(frozen=True, eq=False)
class Nearest:
    tuples: Tuples
    """Nearest first: those asked for, and perhaps more."""
    completeness: str
    fault: str
    linear_solver: str


def nearest_tuples(
    square: Square, target: Target, count: int, method: Method | None, run: Run, *, refined: bool = True
) -> Nearest:
    """Collective. With no ``method`` the complete set is computed. ``refined=False`` leaves that to the caller."""
    finite, lifts = run.ranks.decide(lambda: _finite_part(square, count))
    finite = finite or square
    found = Candidates(None, linear_solver="dense LU") if method is None else search(finite, target, count, method, run)
    if found.tuples is None:
        run.ranks.decide(lambda: require_regular(finite, run.rng(3), at_infinity=True))
        tuples = all_tuples(finite, run)
        found = replace(found, completeness=f"all {finite.size} tuples were computed")
        if lost := int((~tuples.settled).sum()):
            found = replace(found, fault=f"{lost} of the {finite.size} tuples did not converge; try another method")
        if finite is not square:
            tuples = refine(square, tuples.mapped(lifts), run.ranks)
    elif not refined:
        tuples = found.tuples.mapped(lifts)
    else:
        tuples = refine(square, found.tuples.mapped(lifts), run.ranks)
        if len(tuples) and (tuples.sensitivities.max() > SIMPLE or not tuples.settled.all()):
            run.ranks.decide(lambda: require_regular(finite, run.rng(3), at_infinity=False))
        found = replace(found, fault=found.fault or _doubt(found, tuples, target, count))
    ordered = tuples.take(target.order(tuples.values, tuples.errors))
    return Nearest(ordered, "" if found.fault else found.completeness, found.fault, found.linear_solver)


def _finite_part(square: Square, count: int) -> tuple[Square | None, list[Array | None]]:
    """The problem without its constraints, or None if it has none or its infinite tuples are wanted too."""
    finite, lifts = without_constraints(square)
    if count <= finite.size < square.size:
        return finite, lifts
    return None, [None] * square.k


def _doubt(found: Candidates, tuples: Tuples, target: Target, count: int) -> str:
    """Why the refined candidates may not be the nearest tuples after all."""
    if not tuples.settled.all():
        return f"{int((~tuples.settled).sum())} tuples near the target did not converge under refinement"
    defective = (tuples.sensitivities > SIMPLE) & np.isfinite(tuples.values).all(1)
    if found.scatter is not None and (found.scatter(tuples)[defective] > _SCATTER).any():
        return "a long Jordan chain scatters the eigenvalues too widely to count its copies; use the dense method"
    distances = target.distances(tuples.values)
    inside = int((np.isfinite(distances) & (distances - target.blur(tuples.errors) <= found.radius)).sum())
    if inside < count:
        return f"only {inside} finite tuples were found; ask for fewer, or use the dense method for the infinite ones"
    return ""
