"""The bases of all equations on their groups of ranks, with their coordinates on every rank."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from ...arrays import Array, adjoint, generic, real_if_exact
from ...core.run import Run
from ...core.spread import Spread
from ...errors import SingularProblem
from ...transform.left_inverse import LeftInverse
from .basis import Basis
from .planner import Step
from .projection import Projection, leading

# Random start vectors: two, so that a double eigenvalue is seen from the start.
_START = 2
# Moves of a singular shift, relative to ‖A‖ / ‖B‖: from the smallest that rounding could notice upwards.
_NUDGES = (0.0, 1e-14, 1e-12, 1e-10, 1e-7, 1e-4, 1e-1)


class Bases:
    """All methods are collective."""

    def __init__(self, spread: Spread, real: bool, invert: Callable[[int, Array], LeftInverse], run: Run) -> None:
        self.spread, self.real, self.run = spread, real, run
        self.local = {i: Basis(e, real, lambda shift, i=i: invert(i, shift)) for i, e in spread.mine.items()}  # type: ignore[misc]
        self.lengths = [n for _, n in spread.problem.shapes]
        self.projections: list[Projection] = []
        self.samples: list[Array] = []
        self.descriptions = [""] * len(self.lengths)
        self._rng = run.rng(5)

    def close(self) -> None:
        for basis in self.local.values():
            basis.close()

    def start(self, shift: Array) -> None:
        """Factorize, and take a few block Krylov steps from random vectors."""
        self.projections = [Projection.empty(shift, n, self.real) for n in self.lengths]
        self.move([shift] * len(self.lengths), [None] * len(self.lengths))

    def move(self, shifts: Sequence[Array | None], kept: Sequence[Array | None]) -> None:
        """Factorize again at the shifts that are not None, and rebuild those bases from V · kept."""
        moved = [shift is not None for shift in shifts]
        before = list(self.projections)
        self._factorize(shifts)
        starts = [np.empty((len(p.Z), 0)) if y is None else p.Z @ y for p, y in zip(before, kept, strict=True)]
        self.spread.each(lambda i: self.local[i].compress(starts[i]) if moved[i] else None)
        for i in np.flatnonzero(moved):
            self.projections[i] = self.projections[i].emptied(starts[i].shape[1])
        self.expand(
            [
                Step(directions=np.eye(start.shape[1]), samples=_START) if fresh else Step()
                for start, fresh in zip(starts, moved, strict=True)
            ]
        )
        for number in range(3):

            def plan(number: int = number) -> list[Step]:
                sources = self.samples if number == 0 else [p.leaving(slice(None)) for p in self.projections]
                return [
                    Step(
                        directions=p.new_directions(
                            leading(source, self.real, floor=1e-15 * bool(number), most=2 * _START)
                        )
                    )
                    if fresh
                    else Step()
                    for p, source, fresh in zip(self.projections, sources, moved, strict=True)
                ]

            self.expand(self.run.ranks.decide(plan))

    def _factorize(self, shifts: Sequence[Array | None]) -> None:
        def factorize(i: int) -> tuple[Array, Array, float, str, int] | None:
            basis, wanted = self.local[i], shifts[i]
            if wanted is None:
                return None
            norms = basis.equation.norms()
            natural = (norms[0] + np.abs(wanted) @ norms[1:] or 1.0) / np.where(norms[1:] > 0, norms[1:], np.inf)
            for attempt, nudge in enumerate(_NUDGES, 1):
                shift = real_if_exact(wanted + nudge * natural * generic(len(wanted)))
                if found := basis.factorize(shift):
                    return shift, natural, *found, attempt
            raise SingularProblem(
                f"the problem is singular: equation {i + 1} has a solution x at every shift that was tried, so no "
                "combination of the Δ_i is invertible. Remove the null vectors that its matrices share."
            )

        for i, found in enumerate(self.spread.each(factorize)):
            if found is not None:
                shift, natural, noise, self.descriptions[i], attempts = found
                self.projections[i] = replace(self.projections[i], shift=shift, noise=noise, natural=natural)
                self.run.factorizations += attempts

    def expand(self, steps: Sequence[Step]) -> None:
        """Carry out one step on every basis."""
        seeds = self._rng.integers(2**62, size=len(steps))
        ranks = self.run.ranks
        if any(step.fill for step in steps):
            widths = self.spread.each(lambda i: self.local[i].fill(int(seeds[i])) if steps[i].fill else 0)
            steps = ranks.decide(
                lambda: [_rest(p, w) if s.fill else s for p, s, w in zip(self.projections, steps, widths, strict=True)]
            )

        def work(i: int) -> tuple[Array, Array] | None:
            basis, step = self.local[i], steps[i]
            directions = np.empty((0, 0)) if step.directions is None else step.directions
            return basis.grow(directions, step.samples, int(seeds[i])) if directions.size or step.samples else None

        self.samples = [np.empty((0, 0))] * len(steps)
        for i, (grown, step) in enumerate(zip(self.spread.each(work), steps, strict=True)):
            if grown is not None:
                images, self.samples[i] = grown
                directions = np.empty((0, 0)) if step.directions is None else step.directions
                self.projections[i] = self.projections[i].extended(directions, images)
                self.run.applications += images.shape[0] * images.shape[2] + step.samples
        for i, step in enumerate(steps):
            if step.keep is not None:
                self._restart(i, step.keep)

    def _restart(self, i: int, keep: Array) -> None:
        """Keep V · keep and what has been added to V since that was chosen."""
        projection = self.projections[i]
        added = projection.size - len(keep)
        whole = np.block([[keep, np.zeros((len(keep), added))], [np.zeros((added, keep.shape[1])), np.eye(added)]])
        self.projections[i], rotation = self.run.ranks.decide(lambda: projection.compressed(whole))
        self.spread.each(lambda j: self.local[j].compress(rotation) if j == i else None)

    def save(self) -> None:
        small: dict[str, Array | int] = {"iterations": self.run.iterations, "applications": self.run.applications}
        for i, p in enumerate(self.projections):
            small |= {f"shift{i}": p.shift, f"Z{i}": p.Z, f"C{i}": p.C}
        tall = {f"U{i}": (b.vectors, b.equation.columns, self.lengths[i]) for i, b in self.local.items()}
        self.run.checkpoint.save("subspace", small, tall)

    def resume(self) -> bool:
        """Take up a checkpoint, if there is one. Only the factorizations are made again."""
        saved = self.run.checkpoint.load("subspace")
        if saved is None:
            return False
        small = saved.small
        self.run.iterations, self.run.applications = int(small["iterations"]), int(small["applications"])
        self._rng = self.run.rng(5, self.run.iterations)
        self.projections = [
            replace(Projection.empty(small[f"shift{i}"], n, self.real), Z=small[f"Z{i}"], C=small[f"C{i}"])
            for i, n in enumerate(self.lengths)
        ]
        self.samples = [np.empty((0, 0))] * len(self.lengths)
        shifts = [p.shift for p in self.projections]
        self._factorize(shifts)
        if any((p.shift != shift).any() for p, shift in zip(self.projections, shifts, strict=True)):
            return False  # Another solver finds the saved shift singular, so the saved images do not belong to K.
        self.spread.each(lambda i: self.local[i].load(saved.rows(f"U{i}", self.local[i].equation.columns)))
        return True


def _rest(projection: Projection, width: int) -> Step:
    """All of U that is not in V."""
    Z = np.vstack([projection.Z, np.zeros((width - len(projection.Z), projection.size))])
    return Step(directions=np.linalg.eigh(Z @ adjoint(Z))[1][:, : width - projection.size])
