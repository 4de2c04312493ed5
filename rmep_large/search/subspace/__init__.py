"""The subspace method: a small basis for each equation, so that memory grows with Σ n_i and not with N.

With K_i a left inverse of T_i(σ) and G_is = K_i B_is, equation i reads x = Σ_s (λ_s − σ_s) G_is x. The tuples come from
the projection of that on the bases, as in the subspace iteration of Meerbergen and Plestenjak.

1. Survey the free parameters for the patches where a nearer tuple could lie (``certify.survey``).
2. Set up a ``station`` at a shift. It fits a zone to the nearest patches, and then repeats:
   cover: grow the bases until they hold every branch that meets the zone;
   probe: look for a branch that they lack, from a fresh random vector (``certify.hidden``);
   ``locate`` the nearest tuples of the projected problem;
   converge: grow the bases by the residuals of those.
3. ``verify`` the tuples on the matrices as given and keep them. Go to 2 while a patch is left (``tour``).

``bases`` does the work on long vectors; everything else works on their coordinates.
"""

import itertools
import math
from collections.abc import Sequence
from contextlib import closing
from dataclasses import replace

from ...arrays import Array
from ...certify.proof import can_be_proved
from ...core.method import Form, Found, Method, Request
from ...core.problem import Problem
from ...core.run import Run
from ...core.sizes import Sizes
from ...core.spread import distribute
from ...core.tuples import Tuples
from ...errors import SingularProblem
from ...transform.reductions import reductions_for, suits_dense_svd, summary
from ...transform.shifted import Shifter
from ..forms import DenseForm, GivenForm
from .duty import Duty
from .steering import Skewed
from .tour import Tour

# Words for each entry of a sparse factor: a complex number, indices and workspace.
_FACTOR_ENTRY = 4


class Subspace(Method[Form]):
    name = "subspace"
    keeps_to_reach = True

    def cost(self, request: Request) -> tuple[float, str]:
        return 1.0, f"with N = {request.sizes.size:,}, a small basis for each equation is faster than vectors of Δ"

    def peak_bytes(self, request: Request, ranks: int, first: bool = True) -> int:
        sizes = replace(request.sizes, real=request.sizes.real and request.selection.target.real)
        form = DenseForm.peak_bytes(request, 8 if sizes.real else 16) if suits_dense_svd(request) else 0
        return form + _subspace_bytes(sizes, request.selection.count, ranks)

    def form(self, request: Request) -> type[Form]:
        return DenseForm if suits_dense_svd(request) else GivenForm

    def search(self, form: Form, request: Request, run: Run, start: Found | None) -> Found:
        gaps = None if start is None else start.certificate.gaps
        if isinstance(form, DenseForm):
            square = replace(request, problem=Problem(form.square.terms), whole_vectors=True)
            found = _search(square, ("none",) * request.sizes.k, run, form.lowered(start), gaps)
            rough = Tuples.rough(found.tuples.homogeneous, found.tuples.vectors)
            return replace(found, tuples=rough) if found.certificate.holds else found
        reductions = reductions_for(request)
        try:
            return _search(request, reductions, run, None if start is None else start.whole_tuples(), gaps)
        except SingularProblem:
            if request.reduction != "auto" or "truncated-svd" not in reductions:
                raise
        # A border that lies in a few rows can make the square problem singular although the tall one is not.
        run.notes.append("the truncated-SVD problem is singular, so auto took the least-squares reduction")
        return self.search(form, replace(request, reduction="least-squares", has_fallback=False), run, start)


def _search(request: Request, reductions: Sequence[str], run: Run, start: Tuples | None, gaps: Array | None) -> Found:
    # A whole target needs no survey, and its probes cost less than having the counts find a missing copy.
    counted = gaps is None and not request.selection.target.whole and can_be_proved(request, run)
    with (
        distribute(request.problem, run.ranks, run.backend, split=not request.own_solve, pooled=True) as spread,
        closing(Shifter(spread, request, reductions, run)) as shifter,
    ):
        for attempt in itertools.count():
            try:
                found = Tour(shifter, request, start, Duty(shifter, request, start, gaps, counted), not attempt).found()
                break
            except Skewed as skewed:
                shifter.balance(skewed.which)
    return replace(found, reduction=summary(reductions))


def _subspace_bytes(sizes: Sizes, count: int, ranks: int) -> int:
    item, k = 8 if sizes.real else 16, sizes.k
    # A basis of about 16 + 7 √count vectors for k = 2, its images, the result's vectors and a block of work.
    columns = max(k, 1.3) * (16 + 7 * count ** (1 / min(k, 2)) / (1 if k > 1 else 3)) + count + 12
    parts = []
    for (m, n), entries, dense in zip(sizes.shapes, sizes.entries, sizes.dense, strict=True):
        # Fill depends on the pattern. A tridiagonal matrix has none, and a planar mesh about 3 n log₂ n entries.
        factors = m * n if dense else 3 * m if entries <= (k + 3) * m else 3 * _FACTOR_ENTRY * m * math.log2(n + 1)
        parts.append(item * (n * min(columns, 2 * n + count) + factors * (1 if m == n or dense else 6)))
    split = not any(sizes.dense) and not any(sizes.matrix_free)
    return int(sum(parts) / (ranks if split else min(ranks, k)))
