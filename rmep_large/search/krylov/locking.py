"""The tuples nearest a target, from an iterative eigensolver on the shifted inverse.

One Krylov sequence can miss a copy of a repeated eigenvalue, so the search is restarted with deflation (Lehoucq and
Sorensen, 1996):

1. Run the eigensolver from a random start, on what is not locked yet, and lock what converges.
2. Read the tuples from the locked subspace. The last wanted one gives a radius, and that a least |θ|.
3. End if a fresh start finds no θ above that, or none but of tuples that tie with the last. Otherwise go to 1.

Whenever the shift proves to be too near a tuple, it is moved and the search begins again.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import partial

import numpy as np

from ...arrays import EPS, Array
from ...certify.deflation import after_deflation
from ...certify.regularity import require_regular
from ...core.certificate import NONE, Certificate
from ...core.method import Found
from ...core.results import Progress
from ...core.run import Run
from ...core.selection import Selection
from ...core.square import Square
from ...core.tuples import Tuples
from ...delta.pencil import OnTuple
from ...delta.shift_invert import ShiftInvert
from ...errors import ConvergenceError
from ...linalg.eigenproblem import LONG_VECTORS, Eigensolver, space_size
from ...parallel.memory import format_bytes, shortfall
from ..dense import LARGEST_DENSE, dense_seconds
from .copies import radius_past_copies
from .invariant import Locked
from .journal import Journal, Stopped
from .placement import Moved, Shift
from .reading import Reading
from .shared_component import is_crowded, with_whole_crowd

# Newton's method finishes the tuples; this leaves it a good start even at a defective one.
_TOLERANCE = 1e-9
# The chance that the last check overlooks a nearer tuple is about this over the relative gap to it.
_CHECK_TOLERANCE = 1e-5
# A θ below this share of the operator's norm is a rounding error.
_DROWNED = 1e3 * EPS
# Refinement may change a distance by this factor.
_ROUGH = 1.001
# The search gives up after so many shifts, runs in a row that add nothing, or unwanted eigenvalues. Each reading of
# that many is a dense eigenproblem that takes many seconds.
_SHIFTS, _STALLS, _UNWANTED = 24, 3, 2000
# The seconds that a product and its orthogonalization take, and those for each of the N entries.
_PER_PRODUCT, _PER_ENTRY = 2e-4, 1e-7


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
    impatient: bool = False
    """Whether to give up once it has cost what the dense method would."""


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
    rng = run.rng(2)
    shift = Shift(square, selection.target, rng)
    journal = Journal(iteration.name, selection.count, shift, run)
    for _ in range(_SHIFTS):
        operator = _shifted_inverse(square, selection, shift.point, iteration, run, rng)
        if operator is None or shift.is_on_sheet(operator):
            shift.step_off()
            continue
        try:
            return _Search(square, selection, iteration, run, rng, shift, journal, Locked(operator)).result(known)
        except Moved:
            continue
        finally:
            run.applications += operator.applications
    fault = "every shift near the target is a tuple to within rounding; the matrices are too far from normal there"
    return Found(Tuples.none(square.sizes), Certificate(NONE, fault))


def _shifted_inverse(
    square: Square, selection: Selection, shift: Array, iteration: Iteration, run: Run, rng: np.random.Generator
) -> ShiftInvert | None:
    """None if the shift lies on a tuple. Raises if that is because every point does."""
    run.report(Progress("factorization", run.iterations, 0, selection.count))
    try:
        operator = ShiftInvert(square, shift, selection.target.given, run.ranks, rng, real_only=iteration.real_only)
        run.factorizations += square.k * operator.order
    except OnTuple:
        operator = None
    if operator is None or any(pencil.near_singular for pencil in operator.pencils):
        run.ranks.decide(lambda: require_regular(square, run.rng(3), at_infinity=False))
    return operator


@dataclass(eq=False)
class _Search:
    """At one shift. Any step may raise ``Moved``."""

    square: Square
    selection: Selection
    iteration: Iteration
    run: Run
    rng: np.random.Generator
    shift: Shift
    journal: Journal
    locked: Locked
    reading: Reading | None = None

    def result(self, known: Tuples | None) -> Found | None:
        try:
            self.journal.resume(self.locked)
            if not len(self.locked):
                self.shift.pilot(self.locked.operator, self.selection.count, self.rng)
            if known is not None:
                self.locked.adopt(known)
            return self._lock_until_complete()
        except Stopped:
            return Found(self._read().tuples, Certificate(NONE, self.run.checkpoint.stop_message))
        except ConvergenceError as failure:
            tuples = Tuples.none(self.square.sizes) if self.reading is None else self.reading.tuples
            return Found(tuples, Certificate(NONE, str(failure)))

    def _lock_until_complete(self) -> Found | None:
        locked, count, size = self.locked, self.selection.count, self.square.size
        first = first_request(count, locked.operator.order, self.square.real, size)
        request, stalls = max(2, first - len(locked)), 0
        while (room := size - len(locked) - self.iteration.reserve) > 0:
            request = min(request, room, self.iteration.largest_run or room)
            if fault := self._reason_to_give_up(request, stalls, first):
                raise ConvergenceError(fault)
            stalls = 0 if self._lock_more(request) else stalls + 1
            reading = self.reading = self.reading if stalls and self.reading else self._read()
            self.shift.require_accuracy(locked.operator, reading.norm, reading.radius)
            passed = bool((np.abs(reading.theta) < self._threshold(reading)).any())
            if found := self._if_complete(reading, passed, stalls > 0):
                return found
            request = max(4, count // 2, len(locked) // (4 if passed else 2)) * (1 + stalls)
        return None

    def _reason_to_give_up(self, request: int, stalls: int, first: int) -> str:
        locked, ranks, name = self.locked, self.run.ranks, self.iteration.name
        if stalls > _STALLS:
            return (
                f"{name} stalled with {len(locked)} eigenvalues converged, as it can where many tuples are about "
                "equally far from the target or the shifted determinant is ill conditioned; try another "
                "target or method"
            )
        if len(locked) > 2 * first + _UNWANTED:
            return (
                f"{name} locked {len(locked)} eigenvalues, and more remain that may be nearer than the wanted ones; "
                "use the subspace method"
            )
        need = krylov_bytes(self.square.size, request, len(locked), locked.operator.real) / ranks.size
        if short := shortfall(need, ranks):
            return (
                f"the search needs {request} more eigenvectors of Δ, or {format_bytes(short[0])} where "
                f"{format_bytes(short[1])} is free; use the subspace method, more nodes or a smaller count"
            )
        return ""

    def _lock_more(self, request: int) -> bool:
        locked, iteration, before = self.locked, self.iteration, len(self.locked)
        pairs = iteration.solve(locked.deflated(self.rng), request, iteration.tolerance, self._step)
        locked.basis = locked.extended((vector for _, vector in pairs), 2 * request + 2)
        if iteration.verify:
            locked.keep_invariant(before)
        self.journal.step(locked)
        return len(locked) > before

    def _step(self, converged: int = 0, vectors: Callable[[], Iterable[Array]] = list) -> None:
        operator, size = self.locked.operator, self.square.size
        self.journal.step(self.locked, converged, vectors)
        spent = operator.applications * (_PER_PRODUCT + _PER_ENTRY * size) * operator.order
        if self.iteration.impatient and size <= LARGEST_DENSE and spent > dense_seconds(size, self.square.real):
            raise ConvergenceError(f"{self.iteration.name} converged so slowly that the dense method is faster")

    def _read(self) -> Reading:
        return Reading.of(self.locked, self.square, self.selection, self.shift.offset, self.rng)

    def _threshold(self, reading: Reading) -> float:
        """Every tuple within the radius has a larger |θ|."""
        return self.locked.operator.least_modulus(reading.radius + self.shift.offset)

    def _if_complete(self, reading: Reading, passed: bool, stalled: bool) -> Found | None:
        """The result, if nothing that is left can be wanted. ``passed`` says that a run has got beyond the radius."""
        operator, offset = self.locked.operator, self.shift.offset
        crowded = is_crowded(reading, offset)
        if passed or stalled or crowded:
            remaining = self._largest_remaining() if self.iteration.check or not passed else 0.0
            drowned = remaining < _DROWNED * reading.norm
            if drowned and not np.isfinite(reading.radius):
                unseen = min(float(operator.least_distance(remaining)), self.square.scales.max())
                self.shift.require_accuracy(operator, reading.norm, unseen)
            if drowned or remaining < self._threshold(reading):
                return self._within(reading, reading.radius)
            if crowded and remaining < operator.least_modulus(reading.radius) * (1 + 10 * _CHECK_TOLERANCE):
                tuples = self.run.ranks.decide(lambda: with_whole_crowd(reading, self.run.rng(4)))
                if tuples is not None:
                    return self._found(tuples, reading.radius, None)
        if not np.isfinite(reading.radius):
            return None
        radius = radius_past_copies(self.locked, reading, offset, _CHECK_TOLERANCE, self.run.rng(6, len(self.locked)))
        return None if radius is None else self._within(reading, radius)

    def _largest_remaining(self) -> float:
        """|θ| of the largest eigenvalue that is not locked; infinite if that could not be found."""
        check = self.iteration.check or self.iteration.solve
        problem = self.locked.deflated(self.rng)
        if self.locked.slabs.norm(problem.inverted(problem.inverted(problem.start))) == 0:
            return 0.0
        pairs = check(problem, 1, _CHECK_TOLERANCE, lambda *_: self._step())
        largest = max((abs(theta) for theta, _ in pairs), default=np.inf)
        return largest / self.locked.operator.gain * (1 + _CHECK_TOLERANCE)

    def _within(self, reading: Reading, radius: float) -> Found:
        radius += _TOLERANCE * self.shift.offset  # Rough tuples are accurate only relative to their way to the shift.
        inside = reading.least_distances <= radius * _ROUGH
        return self._found(reading.tuples.take(inside), radius, reading.theta[inside])

    def _found(self, tuples: Tuples, radius: float, theta: Array | None) -> Found:
        operator = self.locked.operator
        test = partial(after_deflation, self.selection, operator.reciprocals, len(self.locked), radius * _ROUGH, theta)
        return Found(tuples, test, operator.first.description)
