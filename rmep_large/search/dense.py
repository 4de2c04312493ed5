"""All N tuples of a square problem, from one dense eigenproblem (the paper's Algorithm 5.1 and its appendix).

The eigenvectors of two random combinations of the Δ_j are the products x_1 ⊗ … ⊗ x_k, and each gives its tuple.
"""

import math

import numpy as np
import scipy.linalg as sl

from ..arrays import Array, gaussian
from ..certify.complete_set import by_number
from ..certify.regularity import require_regular
from ..core.method import Found, Method, Request
from ..core.results import Progress
from ..core.run import Run
from ..core.square import Square
from ..core.tuples import Tuples
from ..core.weights import slopes
from ..delta.determinants import explicit_combination
from ..delta.tensor import Slabs
from ..linalg.backend import Backend
from ..linalg.dense_lu import DenseLU, factor_with_condition
from ..parallel.ranks import Ranks
from ..refine.newton import SIMPLE, refine
from . import joint
from .forms import DenseForm

# Random combinations to try when refinement shows that one has mixed up two tuples.
_ATTEMPTS = 3
# Below this reciprocal condition number another Δ is drawn, and the last attempt uses QZ.
_WELL_CONDITIONED = 1e-8
_DRAWS = 3
# From here single precision saves more than a second attempt would lose.
_SINGLE_PRECISION_SIZE = 400
# It is the fastest method up to this N, or this many times the count with one entry of the target given and with more.
_BREAK_EVEN, _PER_TUPLE = 50, (6, 12)
# It takes about a minute here.
_LARGEST = 4000


class Dense(Method[DenseForm]):
    name = "dense"
    remedy = "Use eigs(…, method='subspace'), or --method subspace, whose memory grows with Σ n_i."

    def refusal(self, request: Request, backend: Backend) -> str:
        if backend.named and backend.name == "slepc":
            return "the dense method runs on LAPACK, not on the slepc back end; use backend='auto' or 'scipy'"
        return DenseForm.refusal(request, self.name)

    def cost(self, request: Request) -> tuple[float, str]:
        size, selection = request.sizes.size, request.selection
        reason = f"the count is a large share of N = {size:,}, so computing all tuples is fastest"
        if size > _LARGEST or not DenseForm.stands_in(request):
            return math.inf, reason
        even = max(_BREAK_EVEN, _PER_TUPLE[selection.target.order > 1] * selection.count)
        return (0.0 if size <= even else (size / even) ** 3), reason

    def peak_bytes(self, request: Request, ranks: int, first: bool = True) -> int:
        """The first rank holds the two combinations, their quotient, and complex eigenvectors."""
        real = request.sizes.real
        return DenseForm.peak_bytes(request, 8 if real else 16) + first * (40 if real else 64) * request.sizes.size**2

    def form(self, request: Request) -> type[DenseForm]:
        return DenseForm

    def search(self, form: DenseForm, request: Request, run: Run, start: Found | None) -> Found:
        finite = form.finite_part(request.selection.count)
        run.ranks.decide(lambda: require_regular(finite.square, run.rng(3), at_infinity=True))
        tuples = all_tuples(finite.square, run)
        certificate = by_number(tuples, finite.square.size)
        tuples = tuples.take(request.selection.chosen(tuples))
        if finite.square is not form.square:
            tuples = Tuples.rough(tuples.homogeneous, finite.back(tuples).vectors)
        return Found(tuples, certificate, "dense LU")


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
    rows, misfits = joint.null_vectors(np.concatenate(products, axis=1) * slopes(square.k)[:, None, None])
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
