"""The methods, and which of them a call takes."""

import math
from collections.abc import Sequence

from ..core.method import Method, Request
from ..core.run import Run
from ..errors import InputError
from ..linalg.backend import Backend
from ..parallel.memory import require_memory, shortfall
from ..search.dense import Dense
from ..search.krylov import JacobiDavidson, KrylovSchur
from ..search.subspace import Subspace

# Each is surer than those before it: when one fails, ``auto`` tries only later ones.
METHODS: tuple[Method, ...] = (Subspace(), JacobiDavidson(), KrylovSchur(), Dense())
BY_NAME = {method.name: method for method in METHODS}
NAMES = ("auto", "krylov-schur", "jacobi-davidson", "subspace", "dense")


def by_cost(methods: Sequence[Method], request: Request, backend: Backend) -> list[Method]:
    """Those that ``auto`` may take, cheapest first; of two that cost the same, the surer."""
    costs = {method: method.cost(request)[0] for method in reversed(methods) if not method.refusal(request, backend)}
    return sorted((method for method in costs if costs[method] < math.inf), key=costs.__getitem__)


def first(asked: str, request: Request, run: Run, floor: Method | None = None) -> Method:
    """The named method, or a refusal. ``auto`` keeps to the method of a checkpoint, and never goes below ``floor``."""
    if asked != "auto":
        if refusal := BY_NAME[asked].refusal(request, run.backend):
            raise InputError(refusal)
        return BY_NAME[asked]
    return floor or BY_NAME.get(run.checkpoint.method) or by_cost(METHODS, request, run.backend)[0]


def after(method: Method, request: Request, run: Run) -> Method | None:
    """The cheapest of the surer methods that fit in memory. Collective."""
    surer = by_cost(METHODS[METHODS.index(method) + 1 :], request, run.backend)
    return next((other for other in surer if not shortfall(_need(other, request, run), run.ranks)), None)


def require_room(method: Method, request: Request, run: Run) -> None:
    """Refuse a method that cannot fit in memory. Collective."""
    size, count = request.sizes.size, request.selection.count
    what, remedy = f"{method.name} for {count:,} tuples of N = {size:,}", method.remedy
    if count == size:
        what = f"the complete set of N = {size:,} tuples"
        remedy = "Use eigs(problem, count, target), or 'rmep eigs', for those near a target."
    require_memory(_need(method, request, run), what, remedy, run.ranks)


def _need(method: Method, request: Request, run: Run) -> int:
    return method.peak_bytes(request, run.ranks.size, first=run.ranks.rank == 0)
