"""The progress reports and checkpoints of a Krylov search."""

from collections.abc import Callable, Iterable

from ...arrays import Array
from ...core.results import Progress
from ...core.run import Run
from .invariant import Locked
from .placement import Shift


class Stopped(Exception):
    """A signal has ended the search, after its state was saved."""


class Journal:
    """All methods are collective. Making one restores the shift and the counts of a checkpoint."""

    def __init__(self, name: str, wanted: int, shift: Shift, run: Run) -> None:
        self._name, self._wanted, self._shift, self._run = name, wanted, shift, run
        self._saved = run.checkpoint.load(name)
        if self._saved is not None:
            small = self._saved.small
            shift.offset = float(small["offset"])
            run.iterations, run.applications = int(small["iterations"]), int(small["applications"])

    def resume(self, locked: Locked) -> None:
        """Lock the saved basis, once. One that was saved under another scaling is not invariant, and is dropped."""
        saved, self._saved = self._saved, None
        if saved is not None and saved.small["count"]:
            slabs = locked.slabs
            rows = slabs.kronecker(locked.operator.first.inverses, saved.rows("basis", slabs.entries).T)
            locked.basis = locked.extended(rows, len(rows))
            locked.keep_invariant(0)

    def step(self, locked: Locked, converged: int = 0, vectors: Callable[[], Iterable[Array]] = list) -> None:
        """Report, and save if that is due, with so many more vectors that have converged but are not locked yet."""
        run = self._run
        run.iterations += 1
        run.report(Progress(self._name, run.iterations, min(self._wanted, len(locked) + converged), self._wanted))
        if not run.checkpoint.due():
            return
        basis, slabs = locked.extended(vectors(), 2 * converged), locked.slabs
        small = {
            "offset": self._shift.offset,
            "count": len(basis),
            "iterations": run.iterations,
            "applications": run.applications + locked.operator.applications,
        }
        # In the problem's own coordinates the basis does not depend on the shift or on the ranks.
        tall = {"basis": (slabs.kronecker(locked.operator.first.bases, basis).T, slabs.entries, slabs.size)}
        run.checkpoint.save(self._name, small, tall if len(basis) else {})
        if run.checkpoint.stopping:
            locked.basis = basis
            raise Stopped
