"""The tuples nearest a target, from an iterative eigensolver on the shifted inverse.

One Krylov sequence can miss a copy of a repeated eigenvalue. So what converges is locked, and the search ends only
when a fresh random start finds that the largest remaining eigenvalue lies beyond the last wanted tuple.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import partial

import numpy as np
import scipy.linalg as sl

from ...arrays import EPS, Array, gaussian, real_if_exact
from ...certify.deflation import after_deflation
from ...certify.regularity import require_regular
from ...core.certificate import NONE, Certificate
from ...core.method import Found
from ...core.results import Progress
from ...core.run import Run
from ...core.selection import Selection
from ...core.square import Square
from ...core.tuples import Tuples, extents
from ...delta.arnoldi import arnoldi
from ...delta.pencil import OnTuple
from ...delta.shift_invert import ShiftInvert
from ...errors import ConvergenceError
from ...linalg.eigenproblem import LONG_VECTORS, Eigensolver, space_size
from ...parallel.memory import format_bytes, shortfall
from .invariant import Locked
from .shared_component import tuples_sharing

# Newton's method finishes the tuples; this leaves it a good start even at a defective one.
_TOLERANCE = 1e-9
# The chance that the last check overlooks a nearer tuple is about this over the relative gap to it.
_CHECK_TOLERANCE = 1e-5
_INVARIANT = 3e-6
# Distances closer than this, relative to the tuple, may be ties until they are refined.
_TIE = 1e-7
# Rounding in the largest θ costs the smallest wanted one this factor in accuracy; beyond it the shift is moved.
_WIDEST_RANGE = 1e6
# A moved shift lies this share of the search radius from the target, and each further move goes this much further.
_FIRST_MOVE, _MOVE_GROWTH = 0.02, 6
# Relative to the target and the parameter scales: just enough to survive rounding.
_LEAST_MOVE, _CROWD_MOVE = 1e-11, 1e3
_SHIFTS = 24
_PILOT_STEPS = 8
# Runs in a row that may add nothing.
_STALLS = 3
# Refinement may change a distance by this factor.
_ROUGH = 1.001
# This many tuples at the very distance of the last wanted one are taken for a shared component.
_CROWD = 5


@dataclass(frozen=True)
class Iteration:
    """How an eigensolver is run."""

    name: str
    solve: Eigensolver
    check: Eigensolver | None
    """None skips the last check, for a search that will be repeated anyway."""
    largest_run: int | None = None
    """The most eigenvalues to ask for at once."""
    verify: bool = False
    """Whether to test what ``solve`` calls converged: SLEPc's Jacobi–Davidson can overrate its vectors."""
    real_only: bool = False
    """Whether the eigensolver lacks complex arithmetic."""
    tolerance: float = _TOLERANCE
    reserve: int = 2
    """Dimensions that the eigensolver needs beyond those of the wanted eigenvalues."""


class _Moved(Exception):
    """The shift was too near a tuple, and the search must begin again at the new one."""


def first_request(count: int, order: int, real: bool, size: int) -> int:
    """Eigenvalues to ask for first: a few more than wanted, times the excess of a product's region over a ball."""
    spare = max(2, count // 10) if size >= LONG_VECTORS else max(4, count // 4)
    return (count + spare) * (1 if order == 1 or (order == 2 and real) else 3)


def krylov_bytes(size: int, request: int, locked: int, real: bool) -> int:
    """The eigensolver's complex basis with its work vectors, and the locked basis."""
    return size * (16 * (space_size(request, size) + 10) + (8 if real else 16) * (2 * locked + request))


def lock_nearest(
    square: Square, selection: Selection, iteration: Iteration, run: Run, known: Tuples | None = None
) -> Found | None:
    """Rough tuples, or None if the search would fill the whole space. Collective. ``known`` ones are locked first."""
    return _Search(square, selection, iteration, run, known).result()


class _Search:
    def __init__(
        self, square: Square, selection: Selection, iteration: Iteration, run: Run, known: Tuples | None
    ) -> None:
        self.square, self.target, self.count = square, selection.target, selection.count
        self.iteration, self.run, self.known = iteration, run, known
        target = selection.target
        self.rng = run.rng(2)
        away = target.given * square.scales * gaussian(self.rng, square.k, True)
        self.away = away / np.linalg.norm(away)
        self.offset = 0.0
        self.least_offset: float = _LEAST_MOVE * float(
            np.linalg.norm(target.point) + np.linalg.norm(square.scales * self.away)
        )
        self.tuples = Tuples.none(square.sizes)
        self.distances = self.least = np.empty(0)
        self.locked: Locked

    def result(self) -> Found | None:
        saved = self.run.checkpoint.load(self.iteration.name)
        if saved is not None:
            self.offset, self.run.iterations = float(saved.small["offset"]), int(saved.small["iterations"])
            self.run.applications = int(saved.small["applications"])
        for _ in range(_SHIFTS):
            operator = self._operator()
            if operator is None:
                continue
            self.locked = Locked(operator)
            self.tuples, self.distances, self.least = self.tuples.take(slice(0)), np.empty(0), np.empty(0)
            if saved is not None and saved.small["count"]:
                rows = operator.slabs.kronecker(operator.first.inverses, saved.rows("basis", operator.slabs.entries).T)
                self.locked.basis = self.locked.extended(rows, len(rows))
            saved = None
            try:
                return self._converge()
            except _Moved:
                continue
            except ConvergenceError as stop:
                return Found(self.tuples, Certificate(NONE, str(stop)))
            finally:
                self.run.applications += operator.applications
        fault = "no shift near the target gave a usable inverse; try another target"
        return Found(self.tuples, Certificate(NONE, fault))

    def _operator(self) -> ShiftInvert | None:
        """The shifted inverse, or None after moving a shift that lies too near a tuple."""
        square, target, run = self.square, self.target, self.run
        shift = real_if_exact(target.point + self.offset * self.away)
        run.report(Progress("factorization", run.iterations, 0, self.count))
        try:
            operator = ShiftInvert(square, shift, target.given, run.ranks, self.rng, real_only=self.iteration.real_only)
        except OnTuple:
            operator = None
        if operator is None or any(pencil.near_singular for pencil in operator.pencils):
            run.ranks.decide(lambda: require_regular(square, run.rng(3), at_infinity=False))
        if operator is None:
            self.offset = max(1e3 * self.offset, self.least_offset)
            return None
        run.factorizations += square.k * operator.order
        return operator

    def _converge(self) -> Found | None:
        """Lock and check until nothing nearer is left. None if the space is exhausted first."""
        locked, operator, count = self.locked, self.locked.operator, self.count
        if not len(locked) and self._moved_after_pilot():
            raise _Moved
        if self.known is not None:
            locked.adopt(self.known)
        request, stalls, read = (
            max(2, first_request(count, operator.order, self.square.real, self.square.size) - len(locked)),
            0,
            0,
        )
        while True:
            room = self.square.size - len(locked) - self.iteration.reserve
            if room < 1:
                return None
            stalls = 0 if self._lock_more(min(request, room, self.iteration.largest_run or room)) else stalls + 1
            if len(locked) > read:
                read, (theta, norm) = len(locked), self._read_tuples()
            radius = self._radius()
            threshold = operator.least_modulus(radius + self.offset)
            if read and self._moved_for_accuracy(norm, radius):
                raise _Moved
            passed = read > 0 and np.abs(theta).min() < threshold
            crowd = self._crowd(radius)
            if passed or stalls or crowd is not None:
                remaining = self._largest_remaining() if self.iteration.check or not passed else 0.0
                drowned = read > 0 and remaining < 1e3 * EPS * norm
                if drowned and self._moved_for_accuracy(
                    norm, float(min(operator.least_distance(remaining), self.square.scales.max()))
                ):
                    raise _Moved
                if remaining < threshold or drowned:
                    inside = self.least <= radius * _ROUGH
                    return self._finished(self.tuples.take(inside), radius, theta[inside])
                tied = remaining < operator.least_modulus(radius) * (1 + 10 * _CHECK_TOLERANCE)
                if crowd is not None and tied and (completed := crowd()) is not None:
                    return self._finished(completed, radius)
            if stalls > _STALLS:
                raise ConvergenceError(
                    f"{self.iteration.name} stalled with {len(locked)} eigenvalues converged; try another target, the "
                    "subspace method, or looser PETSc options"
                )
            request = max(4, count // 2, len(locked) // (4 if passed else 2)) * (1 + stalls)

    def _moved_after_pilot(self) -> bool:
        """A few Arnoldi steps show a shift that sits on a tuple, before a whole run is spent on it."""
        operator = self.locked.operator
        steps = min(_PILOT_STEPS, self.square.size)
        *_, (_, H) = arnoldi(operator, operator.slabs.random(self.rng), steps, operator.slabs)
        if not np.isfinite(H).all():
            raise ConvergenceError("the shifted inverse overflowed; rescale the parameters or move the target")
        moduli = np.sort(np.abs(self.run.ranks.decide(lambda: sl.eigvals(H[:-1]))))
        typical = moduli[len(moduli) // 2 - 1]
        distance = float(operator.least_distance(typical))
        # The shift may be on so many tuples at once that the pilot sees no other.
        if max(distance, self.offset) < _CROWD_MOVE * self.least_offset / 10:
            self.offset = _CROWD_MOVE * self.least_offset
            return True
        return typical > 0 and self._moved_for_accuracy(np.abs(H).max(), distance)

    def _moved_for_accuracy(self, norm: float, radius: float) -> bool:
        if not np.isfinite(radius) or norm < _WIDEST_RANGE * self.locked.operator.least_modulus(radius + self.offset):
            return False
        # Near a defective tuple the operator is far larger than its eigenvalues, and it takes several moves.
        self.offset = max(_FIRST_MOVE * radius, _MOVE_GROWTH * self.offset, self.least_offset)
        return True

    def _lock_more(self, request: int) -> bool:
        locked, ranks = self.locked, self.run.ranks
        need = krylov_bytes(self.square.size, request, len(locked), locked.operator.real) / ranks.size
        if short := shortfall(need, ranks):
            raise ConvergenceError(
                f"the search needs {request} more eigenvectors of Δ, or {format_bytes(short[0])} where "
                f"{format_bytes(short[1])} is free; use the subspace method, more nodes or a smaller count"
            )
        before = len(locked)
        pairs = self.iteration.solve(locked.deflated(self.rng), request, self.iteration.tolerance, self._watch)
        locked.basis = locked.extended((vector for _, vector in pairs), 2 * request + 2)
        if self.iteration.verify:
            locked.keep_invariant(before, _INVARIANT)
        self._watch(0, list)
        return len(locked) > before

    def _largest_remaining(self) -> float:
        """|θ| of the largest eigenvalue that is not locked; infinite if that could not be found."""
        check = self.iteration.check or self.iteration.solve
        problem = self.locked.deflated(self.rng)
        if self.locked.slabs.norm(problem.inverted(problem.inverted(problem.start))) == 0:
            return 0.0
        moduli = [abs(theta) for theta, _ in check(problem, 1, _CHECK_TOLERANCE, lambda *_: self._watch(0, list))]
        return max(moduli, default=np.inf) * (1 + _CHECK_TOLERANCE)

    def _read_tuples(self) -> tuple[Array, float]:
        self.tuples, theta, norm = self.locked.tuples(self.square, self.rng)
        # Part of a cluster at the rim gives a mixture of its tuples, which θ still places correctly.
        least = self.locked.operator.least_distance(theta) * (1 - 1e-4) - self.offset
        trusted = self.tuples.settled | (self.locked.operator.order == 1)
        self.distances = np.maximum(self.target.distances(self.tuples.values), least)
        self.least = np.where(trusted, self.distances, least)
        return theta, norm

    def _radius(self) -> float:
        """The distance of the last wanted tuple, with room for ties."""
        if len(self.distances) < self.count:
            return np.inf
        last = np.argsort(self.distances)[self.count - 1]
        if not np.isfinite(self.distances[last]):
            return np.inf
        size = self.target.blur(extents(self.tuples.values[[last]], self.square.scales))[0]
        return float(self.distances[last] + _TIE * (self.distances[last] + size))

    def _crowd(self, radius: float) -> Callable[[], Tuples | None] | None:
        """If the last wanted tuple shares its given entry with many others, a way to get them without a search."""
        if self.square.k != 2 or self.target.whole or not np.isfinite(radius):
            return None
        entries = self.tuples.values[:, self.target.given][:, 0]
        order = np.argsort(self.distances)
        last, width = order[self.count - 1], radius - self.distances[order[self.count - 1]]
        rim = np.abs(self.distances - self.distances[last]) <= width
        alike = rim & (np.abs(entries - entries[last]) <= width)
        # Away from the target, a moved shift could rank the crowd ahead of a nearer tuple and so hide it.
        if alike.sum() < _CROWD or (rim != alike).any() or (self.offset > 0 and self.distances[last] > width):
            return None

        def completed() -> Tuples | None:
            crowd = self.run.ranks.decide(
                lambda: tuples_sharing(self.square, entries[last], self.target.given, width, self.run.rng(4))
            )
            smallest = crowd.take(np.argsort(np.linalg.norm(crowd.values, axis=1))[: self.count + 2])
            nearer = self.tuples.take((self.distances < radius) & ~rim)
            return Tuples.join([nearer, smallest]) if len(crowd) >= alike.sum() else None

        return completed

    def _finished(self, tuples: Tuples, radius: float, theta: Array | None = None) -> Found:
        operator, selection = self.locked.operator, Selection(self.target, self.count)
        test = partial(after_deflation, selection, operator.reciprocals, len(self.locked), radius * _ROUGH, theta)
        return Found(tuples, test, operator.first.description)

    def _watch(self, converged: int, vectors: Callable[[], Iterable[Array]]) -> None:
        run, locked = self.run, self.locked
        run.iterations += 1
        run.report(Progress(self.iteration.name, run.iterations, min(self.count, len(locked) + converged), self.count))
        if not run.checkpoint.due():
            return
        basis, slabs = locked.extended(vectors(), 2 * converged), locked.slabs
        counts = {"iterations": run.iterations, "applications": run.applications + locked.operator.applications}
        # In the problem's own coordinates the basis does not depend on the shift or on the ranks.
        tall = {"basis": (slabs.kronecker(locked.operator.first.bases, basis).T, slabs.entries, slabs.size)}
        run.checkpoint.save(
            self.iteration.name, {"offset": self.offset, "count": len(basis), **counts}, tall if len(basis) else {}
        )
        if run.checkpoint.stopping:
            if len(basis):
                locked.basis = basis
                self._read_tuples()
            raise ConvergenceError(run.checkpoint.stop_message)
