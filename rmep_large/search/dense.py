"""All N tuples of a square problem, from one dense eigenproblem (the paper's appendix)."""

import numpy as np
import scipy.linalg as sl

from ..arrays import Array, gaussian
from ..core.results import Progress
from ..core.run import Run
from ..core.square import Square, signs
from ..core.tuples import Tuples
from ..delta.determinants import explicit_combination
from ..delta.tensor import Slabs
from ..linalg.dense_lu import DenseLU, factor_with_condition
from ..parallel.ranks import Ranks
from ..refine.newton import SIMPLE, refine
from . import joint

# Random combinations to try when refinement shows that one has mixed up two tuples.
_ATTEMPTS = 3
# Below this reciprocal condition number another Δ is drawn, and the last attempt uses QZ.
_WELL_CONDITIONED = 1e-8
_DRAWS = 3
# From here single precision saves more than a second attempt would lose.
_SINGLE_PRECISION_SIZE = 400


def dense_bytes(size: int, real: bool) -> int:
    """The peak memory of ``all_tuples``: the two combinations, their quotient, and complex eigenvectors."""
    return (40 if real else 64) * size**2


def all_tuples(square: Square, run: Run) -> Tuples:
    """Collective. The problem must be regular. N settled tuples, no simple one twice, are all that there are."""
    best: Tuples | None = None
    # Eigenvalues spread over the complex plane lie far enough apart for single precision; on a line they do not.
    hasty = not square.real and square.size >= _SINGLE_PRECISION_SIZE
    for attempt in range(-hasty, _ATTEMPTS):
        run.report(Progress("dense eigenproblem", run.iterations, wanted=square.size))
        starts = run.ranks.decide(lambda attempt=attempt: _starts(square, run.rng(1, attempt + 1), attempt))  # type: ignore[misc]
        if starts is None:
            continue
        run.iterations += 1
        run.factorizations += 1
        run.report(Progress("refinement", run.iterations, wanted=square.size))
        tuples = refine(square, starts, run.ranks)
        if attempt < 0 and tuples.sensitivities.max() >= SIMPLE:
            continue
        if best is None or tuples.settled.sum() > best.settled.sum():
            best = tuples
        if best.settled.all():
            break
    assert best is not None
    return best


def _starts(square: Square, rng: np.random.Generator, attempt: int) -> Tuples | None:
    """Rough tuples from one random combination. Attempt −1 is in single precision, and declines a hard problem."""
    terms = [M * square.units[:, None, None] for M in square.terms]
    weights, lu, reciprocal = _invertible_combination(terms, rng)
    if attempt < 0 and reciprocal < _WELL_CONDITIONED * 10:
        return None
    other = gaussian(rng, square.k + 1, True)
    numerator = explicit_combination(terms, other - weights * (weights @ other) / (weights @ weights))
    if lu.singular or (attempt == _ATTEMPTS - 1 and reciprocal < _WELL_CONDITIONED):
        theta, eigenvectors = sl.eig(numerator, explicit_combination(terms, weights), check_finite=False)
        theta, eigenvectors = np.nan_to_num(theta, nan=0, posinf=0, neginf=0), eigenvectors.T
    else:
        theta, eigenvectors = joint.eigenpairs(numerator, lu, np.complex64 if attempt < 0 else None)
    slabs = Slabs(square.sizes, Ranks())
    parts = [slabs.rank_one(block, rng) for block in slabs.pieces(eigenvectors)]
    vectors = [np.hstack(x) for x in zip(*parts, strict=True)]
    products = [M @ x / np.abs(M).max() for M, x in zip(terms, vectors, strict=True)]
    rows, misfits = joint.null_vectors(np.concatenate(products, axis=1) * signs(square.k)[:, None, None])
    rough = Tuples.rough(rows * square.units, vectors)
    return rough if attempt < 0 else rough.take(joint.representatives(theta, rows, misfits, unit=1.0))


def _invertible_combination(terms: list[Array], rng: np.random.Generator) -> tuple[Array, DenseLU, float]:
    """Δ_0 itself is singular in ordinary problems, but a random combination of the Δ_j is not."""
    draws = []
    for _ in range(_DRAWS):
        weights = gaussian(rng, len(terms) + 1, True)
        draws.append((weights, *factor_with_condition(explicit_combination(terms, weights), overwrite=True)))
        draws = [max(draws, key=lambda draw: draw[2])]
        if draws[0][2] > _WELL_CONDITIONED:
            break
    return draws[0]
