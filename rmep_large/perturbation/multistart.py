"""Runs a scheme from every start, with progress reports and checkpoints. Collective."""

from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import dataclass
from itertools import islice

from ..core.problem import named_matrices
from ..core.results import Progress
from ..core.run import Run, Saved
from ..core.spread import distribute
from ..core.weights import affine
from ..linalg.petsc_matrix import PetscMatrix
from .gram import Aids
from .schemes import Rule, accelerated, plain
from .track import RUNNING, Track, packed, unpacked
from .workers import Workers, start_workers

# Up to this many columns in all, a rank can afford whole equations, and different starts run side by side.
SIDE_BY_SIDE_COLUMNS = 200_000
# Steps that such starts take between meetings for a report or a checkpoint.
ROUND = 10


@dataclass
class Search:
    run: Run
    workers: Workers
    aids: Aids
    rule: Rule
    accelerate: bool
    maxiter: int
    tracks: list[Track]
    active: int | None = None
    """The track whose vectors ``workers`` holds."""
    _saved: Saved | None = None

    @property
    def method(self) -> str:
        return "accelerated-alternating" if self.accelerate else "alternating"

    def resume(self) -> bool:
        """Take the tracks from the checkpoint, if there is one."""
        saved = self.run.checkpoint.load(self.method)
        if saved is None:
            return False
        self.tracks, self._saved = unpacked(saved.small), saved
        self.run.factorizations, self.run.applications = saved.small["factorizations"], saved.small["applications"]
        if saved.small["tol"] > self.rule.tol:
            for track in self.tracks:
                track.status = RUNNING
        return True

    def proceed(self) -> None:
        """Until every track has ended or taken ``maxiter`` more steps, or a signal says to stop."""
        ranks = self.run.ranks
        waiting = [j for j, track in enumerate(self.tracks) if track.status == RUNNING]
        lanes = max(1, min(len(waiting), ranks.size)) if self._fits_side_by_side() else 1
        if lanes == 1:
            for j in self._steps(self.workers, waiting):
                self.active = j
                if not self._meet(self.tracks[j]):
                    break
        else:
            self._side_by_side(waiting, lanes)
        self._count()
        if self.run.checkpoint.enabled and not self.run.checkpoint.stopping:
            self._save()

    def _fits_side_by_side(self) -> bool:
        problem = self.workers.spread.problem
        spread = any(isinstance(matrix, PetscMatrix) and matrix.owners > 1 for _, matrix in named_matrices(problem))
        return not spread and sum(n for _, n in problem.shapes) <= SIDE_BY_SIDE_COLUMNS

    def _steps(self, workers: Workers, indices: list[int]) -> Iterator[int]:
        scheme = accelerated if self.accelerate else plain
        for j in indices:
            workers.forget()
            saved, self._saved = self._saved, None  # The next save replaces the file, so only the first track reads it.
            if saved is not None and saved.small["active"] == j:
                for i, space in workers.mine.items():
                    space.x = saved.rows(f"x{i + 1}", space.equation.columns)
            for _ in islice(scheme(workers, self.tracks[j], self.rule), self.maxiter):
                yield j

    def _side_by_side(self, waiting: list[int], lanes: int) -> None:
        run, ranks = self.run, self.run.ranks
        number = ranks.rank * lanes // ranks.size
        with ExitStack() as stack:
            lane = stack.enter_context(ranks.split(number))
            stack.enter_context(ranks.together())
            split = self.aids.user_solve is None
            spread = stack.enter_context(distribute(self.workers.spread.problem, lane, run.backend, split=split))
            workers = stack.enter_context(start_workers(spread, self.aids, run.seed))
            steps = self._steps(workers, waiting[number::lanes])
            going = True
            while going:
                with lane.together():
                    moved = {j: self.tracks[j] for j in islice(steps, ROUND)}
                    counts = workers.take_counts()
                with ranks.together():
                    news = [new for new in ranks.gather((moved, counts) if lane.rank == 0 else None) if new]
                    changed = {j: track for tracks, _ in news for j, track in tracks.items()}
                    for j in changed.keys() - moved.keys():
                        self.tracks[j] = changed[j]
                    run.factorizations += int(sum(counts[0] for _, counts in news))
                    run.applications += int(sum(counts[1] for _, counts in news))
                    going = bool(changed) and self._meet(min(changed.values(), key=lambda t: t.steps[-1].theta))

    def _meet(self, track: Track) -> bool:
        """Report, and save if that is due. Returns whether to go on."""
        run, last = self.run, track.steps[-1]
        run.iterations = sum(len(each.steps) for each in self.tracks)
        many = len(self.tracks) > 1
        run.report(
            Progress(
                self.method,
                run.iterations,
                found=sum(each.status != RUNNING for each in self.tracks) if many else None,
                wanted=len(self.tracks) if many else None,
                error=track.error,
                theta=last.theta,
                kkt=last.kkt,
                value=affine(track.point),
            )
        )
        if run.checkpoint.due():
            self._count()
            self._save()
        return not run.checkpoint.stopping

    def _count(self) -> None:
        factorizations, applications = self.workers.take_counts()
        self.run.factorizations += int(factorizations)
        self.run.applications += int(applications)
        self.run.iterations = sum(len(track.steps) for track in self.tracks)

    def _save(self) -> None:
        run = self.run
        small = packed(self.tracks) | {
            "active": self.active,
            "tol": self.rule.tol,
            "factorizations": run.factorizations,
            "applications": run.applications,
        }
        tall = {
            f"x{i + 1}": (space.x, space.equation.columns, space.equation.shape[1])
            for i, space in self.workers.mine.items()
            if self.active is not None and space.x is not None
        }
        run.checkpoint.save(self.method, small, tall)
