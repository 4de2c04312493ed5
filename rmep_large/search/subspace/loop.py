"""The subspace method's loop: assess the bases, expand them, and verify what converged."""

from collections.abc import Callable, Sequence
from contextlib import closing
from dataclasses import dataclass, replace

import numpy as np

from ...arrays import Array
from ...certify.regularity import require_regular
from ...core.certificate import EVIDENCE, NONE, Certificate
from ...core.method import Found
from ...core.problem import Problem
from ...core.results import Progress
from ...core.run import Run
from ...core.selection import Target
from ...core.spread import Spread, distribute
from ...core.tuples import Tuples
from ...parallel.threads import single_thread
from ...refine.newton import SIMPLE
from ...transform.border import truncation_border
from ...transform.left_inverse import LeftInverse, left_inverse
from ...transform.own_solves import UserSolve
from ...transform.reductions import summary
from .bases import Bases
from .planner import Planner, Step
from .projection import Projection, leading, padded
from .ritz import follow, projected
from .shifts import UNTRUSTED, better_shifts, magnification
from .verify import verified

_MOST_STEPS = 600
_MOST_MOVES = 12
_MOST_IDLE = 4
# After a move the old tuples are only a start, so their vectors are kept no more accurately than this.
_KEPT = 1e-3
# Last searches that may still change the tuples, beyond one for each of them.
_MOST_SETBACKS = 4
# A basis that coverage has driven this wide, plus twice the count, is not going to cover the region.
_WIDEST = 400
# Equations up to this order can be projected on the whole space when no smaller basis will do.
FILLABLE = 3000
_LARGEST_FILLED = {False: 10**7, True: 10**6}
# Converged bases agree to about this, so curves closer than that along a whole line are one curve.
_SAME_CURVE = 1e-8

_EVIDENCE = {
    "ball": "outside the bases, G is too small for a tuple in that ball",
    "spectral": "every eigenvalue of the bases that could give one has converged",
    "ties": "they lie on the target, and outside the bases G is too small for one of smaller norm",
    "strip": "what the bases leave out lies to one side of the target and further away",
}


@dataclass(frozen=True)
class Settings:
    reductions: tuple[str, ...]
    """For each equation: ``none``, ``truncated-svd`` or ``least-squares``."""
    tol: float | None = None
    whole_vectors: bool | None = None
    inverse: UserSolve | None = None
    preconditioner: UserSolve | None = None
    give_up_at: int | None = None
    """Give up rather than grow a basis beyond this for the sake of coverage."""


def subspace(problem: Problem, target: Target, count: int, settings: Settings, run: Run) -> Found:
    """The ``count`` tuples nearest the target. Collective."""
    split = settings.inverse is None and settings.preconditioner is None
    with distribute(problem, run.ranks, run.backend, split=split, pooled=True) as spread:
        run.report(Progress("factorization", run.iterations, 0, count))
        real = spread.real and not np.iscomplexobj(target.point)
        with closing(Bases(spread, real, _inverter(spread, settings, run), run)) as bases:
            if not bases.resume():
                bases.start(target.point)
            planner = Planner(target, count, settings.tol, run.seed, patient=settings.give_up_at is None)
            fault = _iterate(bases, planner, settings)
            return _answer(bases, planner, settings, fault)


def _inverter(spread: Spread, settings: Settings, run: Run) -> Callable[[int, Array], LeftInverse]:
    borders: dict[int, Array] = {}

    def find_border(i: int) -> int:
        if settings.reductions[i] != "truncated-svd":
            return 0
        border = truncation_border(spread.mine[i], run.backend, run.rng(6, i), test_attained=False)
        borders[i] = border.vectors
        return border.factorizations

    run.factorizations += sum(spread.each(find_border))
    return lambda i, shift: left_inverse(
        spread.mine[i],
        shift,
        run.backend,
        border=borders.get(i),
        inverse=settings.inverse,
        preconditioner=settings.preconditioner,
    )


def _iterate(bases: Bases, planner: Planner, settings: Settings) -> str:
    """Expand until the planner is satisfied. Returns why it was not, if it was not. One rank plans for all."""
    run, moves = bases.run, 0
    for _ in range(_MOST_STEPS):
        with single_thread():
            plan = run.ranks.decide(lambda moves=moves: _plan(bases, planner, settings, moves < _MOST_MOVES))  # type: ignore[misc]
        run.iterations += 1
        run.report(Progress("subspace", run.iterations, plan.found, planner.count, plan.error))
        if plan.give_up:
            return "small bases could not rule out nearer tuples"
        if plan.steps is None and plan.moves is None:
            return plan.fault
        if plan.moves is not None:
            moves += 1
            bases.move(*plan.moves)
        else:
            bases.expand(plan.steps or [])
        if run.checkpoint.due():
            bases.save()
            if run.checkpoint.stopping:
                return run.checkpoint.stop_message
    return f"the subspace method took {_MOST_STEPS} steps; ask for fewer tuples, or move the target nearer to them"


@dataclass(frozen=True, eq=False)
class _Plan:
    found: int
    error: float | None
    steps: list[Step] | None = None
    moves: tuple[Sequence[Array | None], Sequence[Array | None]] | None = None
    fault: str = ""
    give_up: bool = False


def _plan(bases: Bases, planner: Planner, settings: Settings, may_move: bool) -> _Plan:
    projections, count = bases.projections, planner.count
    if not all(p.size for p in projections):
        return _Plan(0, None, fault="an equation has no parameter in it, so there are no finite tuples")
    if may_move and (move := _move(projections, planner)):
        return move
    done = planner.assess(projections)
    # The first tuples may be the last, and only they show how near an eigenvalue the shift was.
    if done and may_move and not planner.fault and (move := _move(projections, planner)):
        return move
    plan = _Plan(0, None)
    if planner.ritz is not None and len(planner.ritz):
        plan = _Plan(
            int(planner.converged_flags(projections)[:count].sum()), float(planner.ritz.tuples.errors[:count].max())
        )
    if done and max(magnification(p, planner.ritz) for p in projections) >= UNTRUSTED:
        return replace(
            plan, fault="T is too nearly singular at every shift near the target; try krylov-schur or another target"
        )
    if done:
        return replace(plan, fault=planner.fault)
    steps = planner.steps(projections, bases.samples)
    if planner.idle_rounds > _MOST_IDLE or planner.setbacks > _MOST_SETBACKS + count:
        return replace(
            plan,
            fault=planner.fault or "the bases stopped growing before the tuples converged; try another method or seed",
        )
    widest = max(
        (p.size for p, cover in zip(projections, planner.coverage, strict=True) if cover.growth.shape[1]), default=0
    )
    if settings.give_up_at is not None and max(widest, max(p.size for p in projections) // 3) > settings.give_up_at:
        return replace(plan, give_up=True)
    sizes = [p.n for p in projections]
    if settings.give_up_at is not None:
        return replace(plan, steps=steps)
    if max(sizes) <= FILLABLE and np.prod(sizes, dtype=float) <= _LARGEST_FILLED[len(sizes) > 2]:
        if widest > max(4 * planner.block + count, max(sizes) // (2 if planner.target.whole else 4)):
            steps = [Step(fill=True) for _ in steps]
    elif widest > (_WIDEST if len(sizes) < 3 else _WIDEST // 4) + 2 * count:
        return replace(plan, fault=_uncovered(planner.target, widest))
    return replace(plan, steps=steps)


def _move(projections: list[Projection], planner: Planner) -> _Plan | None:
    """New shifts if any are needed, with the vectors to start from there."""
    shifts = better_shifts(projections, planner.ritz, planner.target, planner.count, planner.covered)
    if all(shift is None for shift in shifts):
        return None
    kept: list[Array | None] = [None] * len(projections)
    if planner.ritz is not None:
        pairs = zip(planner.ritz.tuples.vectors, projections, strict=True)
        kept = [leading(padded(y, p.size), p.real, floor=_KEPT) for y, p in pairs]
    planner.forget()
    return _Plan(0, None, moves=(shifts, kept))


def _uncovered(target: Target, width: int) -> str:
    if target.whole:
        return (
            f"bases of {width} vectors do not cover the ball around the target, so nearer tuples may be missing; "
            "move the target nearer to the tuples, or ask for fewer"
        )
    return (
        f"tuples with the given entries near the target can lie anywhere along the free ones, and bases of {width} "
        "vectors do not rule out nearer ones there; give every entry of the target, or use krylov-schur if it fits"
    )


def _answer(bases: Bases, planner: Planner, settings: Settings, fault: str) -> Found:
    run, projections, count = bases.run, bases.projections, planner.count

    def best() -> tuple[Tuples, str]:
        if planner.ritz is None or not len(planner.ritz):
            return Tuples.rough(np.empty((0, len(projections) + 1)), [np.empty((p.size, 0)) for p in projections]), ""
        flags = planner.converged_flags(projections)[:count]
        tuples = follow(projections, planner.ritz.tuples.take(slice(count)), 8)
        if not run.checkpoint.stopping and (tuples.sensitivities.max() > SIMPLE or not tuples.settled.all()):
            spans = [
                leading(y, p.real, floor=1e-8) for y, p in zip(planner.ritz.tuples.vectors, projections, strict=True)
            ]
            square = projected(projections, spans if len(spans) > 2 else None)
            require_regular(square, run.rng(3), at_infinity=False, tolerance=_SAME_CURVE)
        account = (
            f"bases of {' and '.join(str(p.size) for p in projections)} vectors hold all tuples within "
            f"{planner.radius:.6g} of the target: {_EVIDENCE.get(planner.test)}, and a fresh random expansion brought "
            "none nearer (strong evidence, not a proof)"
        )
        if all(p.size == p.n for p in projections):
            account = "the bases are the whole spaces, and a fresh random start found no nearer tuple in them"
        return replace(tuples, settled=tuples.settled & flags).take(np.isfinite(tuples.values).all(1)), account

    with single_thread():
        tuples, completeness = run.ranks.decide(best)
    if len(tuples) < count and not fault:
        fault = f"only {len(tuples)} finite tuples were found; ask for fewer"
    if len(tuples):
        tuples, blocks, residuals = verified(bases, tuples, settings.tol)
    else:
        blocks, residuals = {i: basis.vectors[:, :0].copy() for i, basis in bases.local.items()}, np.empty(0)
    bases.close()
    bases.local.clear()  # U is let go before the vectors are copied.
    vectors, layout = bases.spread.hand_back(blocks, settings.whole_vectors)
    tuples = replace(tuples, vectors=list(vectors))
    certificate = Certificate(NONE, fault) if fault else Certificate(EVIDENCE, completeness)
    solver = "; ".join(dict.fromkeys(bases.descriptions))
    return Found(tuples, certificate, solver, summary(settings.reductions), residuals, layout)
