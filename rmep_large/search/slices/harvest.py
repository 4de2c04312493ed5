"""The tuples of the finished slices. Every rank knows their values; each vector stays on the rank that found it."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ...arrays import Array
from ...core.certificate import UNTESTED, Certificate
from ...core.method import Found, Request
from ...core.results import Progress
from ...core.run import Run, Saved
from ...core.spread import result_layout
from ...core.tuples import Tuples
from ...parallel.ranks import even_split
from ...parallel.rows import gather_rows, offsets
from ...parallel.teams import Teams

# A tuple's figures, in the arrays and the sets that hold them on every rank.
_TABLE_BYTES = 600
# The entries of the vectors that all ranks together send at a time.
_MESSAGE = 2**22
_COLUMNS = ("homogeneous", "errors", "settled", "sensitivities")


@dataclass(frozen=True, eq=False)
class Slice:
    found: Found
    """With whole vectors."""
    extent: Any = None
    """What the search needs to know of the region that it covers."""


def bytes_per_tuple(request: Request, ranks: int, real: bool) -> float:
    """On one rank: the result's vectors, and the share of them that it holds until the end."""
    vectors = (8 if real else 16) * sum(n for _, n in request.sizes.shapes) * request.vectors
    return _TABLE_BYTES + vectors * ((1 / ranks if request.by_rows else 1) + (ranks > 1) / ranks)


class Harvest:
    """All methods are collective. ``name`` is that of its state in a checkpoint."""

    def __init__(self, request: Request, run: Run, name: str) -> None:
        self.request, self.run, self.name = request, run, name
        self.number = 0
        self._parts: list[Found] = []
        self._blocks: list[tuple[Array, list[Array]]] = []
        """This rank's vectors, each block with the rows of the table that it belongs to."""

    def reap(self, teams: Teams, mine: Sequence[Slice], keep: Callable[[Slice], Array]) -> None:
        """Take in every team's slices of a round. ``keep`` sees each in turn, and says which of its tuples are new."""
        ranks = self.run.ranks
        bare = [replace(s, found=replace(s.found, tuples=s.found.tuples.without_vectors())) for s in mine]
        for rank, slices in enumerate(ranks.gather(bare if teams.mine.rank == 0 else [])):
            for place, piece in enumerate(slices):
                which = keep(piece)
                vectors = mine[place].found.tuples.vectors if rank == ranks.rank and self.request.vectors else None
                self._add(piece.found.take(which), vectors and [x[:, which] for x in vectors])

    def _add(self, found: Found, vectors: list[Array] | None) -> None:
        if vectors and len(found.tuples):
            self._blocks.append((np.arange(self.number, self.number + len(found.tuples)), vectors))
        self._parts.append(found)
        self.number += len(found.tuples)

    @property
    def table(self) -> Found:
        """All the tuples so far, without their vectors. Not collective."""
        parts, k = self._parts, self.request.sizes.k
        if len(parts) != 1:
            labelled = all(part.indices is not None for part in parts)
            joined = Found(
                Tuples.join([Tuples.none([0] * k), *(part.tuples for part in parts)]),
                UNTESTED,
                "; ".join(dict.fromkeys(name for part in parts for name in part.linear_solver.split("; ") if name)),
                parts[0].reduction if parts else "none",
                np.concatenate([[], *(part.residuals for part in parts if part.residuals is not None)]),
                least_nonzero=min((part.least_nonzero for part in parts), default=np.inf),
                indices=np.vstack([np.empty((0, k), int), *(part.indices for part in parts)]) if labelled else None,  # type: ignore[list-item]
            )
            self._parts = [joined] if parts else []
            return joined
        return parts[0]

    def pause(self, stage: str, wanted: int | None, state: Callable[[], Mapping[str, Any]] = dict) -> bool:
        """Report, and save with the search's own ``state`` if that is due. Returns whether a signal asks to stop."""
        run = self.run
        run.iterations += 1
        run.report(Progress(stage, run.iterations, min(self.number, wanted or self.number), wanted))
        if run.checkpoint.due() and self.number:  # An empty harvest must not replace another search's state.
            self._save(state())
        return run.checkpoint.stopping

    def _save(self, state: Mapping[str, Any]) -> None:
        table, ranks = self.table, self.run.ranks
        small = {name: getattr(table.tuples, name) for name in _COLUMNS} | {"residuals": table.residuals}
        small |= {} if table.indices is None else {"indices": table.indices}
        small |= {**state, "harvested": self.number, "linear_solver": table.linear_solver, "reduction": table.reduction}
        rows = np.concatenate([np.empty(0, int), *(rows for rows, _ in self._blocks)])
        starts, dtype = offsets(len(rows), ranks), self._dtype()
        span = range(starts[ranks.rank], starts[ranks.rank + 1])
        tall = {"rows": (rows, span, int(starts[-1]))}
        if len(rows):
            by_equation = zip(*(vectors for _, vectors in self._blocks), strict=True)
            joined: list[Array] = [np.vstack([x.T for x in blocks], dtype=dtype) for blocks in by_equation]
            self._blocks = [(rows, [x.T for x in joined])]
            tall |= {f"vectors_{i + 1}": (x, span, int(starts[-1])) for i, x in enumerate(joined)}
        self.run.checkpoint.save(self.name, small | {"kept": int(starts[-1])}, tall if starts[-1] else {})

    def resume(self, saved: Saved | None) -> bool:
        """Begin with what was saved, on any number of ranks. False if that is no harvest, or lacks wanted vectors."""
        if saved is None or "harvested" not in saved.small:
            return False
        small, ranks, k = saved.small, self.run.ranks, self.request.sizes.k
        number = small["harvested"]
        if self.request.vectors and small["kept"] < number:
            self.run.notes.append("the checkpoint holds values only, so the work began afresh")
            return False
        tuples = Tuples(vectors=[np.empty((0, number))] * k, **{name: small[name] for name in _COLUMNS})
        figures = small["linear_solver"], small["reduction"], small["residuals"]
        self._add(Found(tuples, UNTESTED, *figures, indices=small.get("indices")), None)
        share = even_split(number * self.request.vectors, ranks.size)[ranks.rank]
        with ranks.together():
            if share:
                vectors = [saved.rows(f"vectors_{i + 1}", share).T for i in range(k)]
                self._blocks.append((saved.rows("rows", share), vectors))
        return True

    def result(self, chosen: Array, verdict: Certificate) -> Found:
        """These rows of the table, none of them twice, with their vectors. It empties the harvest of vectors."""
        found = replace(self.table.take(chosen), verdict=verdict)
        if not self.request.vectors:
            return found
        ranks, layout, dtype = self.run.ranks, result_layout(self.request, self.run.ranks), self._dtype()
        lengths = [n for _, n in self.request.sizes.shapes]
        spans = layout.rows if layout else [range(n) for n in lengths]
        vectors: list[Array] = [np.empty((len(span), len(chosen)), dtype, order="F") for span in spans]
        columns = np.full(self.number, -1)
        columns[chosen] = np.arange(len(chosen))
        width, everyone = max(1, _MESSAGE // max(lengths) // ranks.size), ranks.gather(spans)
        while ranks.max(len(self._blocks)):
            rows, blocks = self._next_message(width, lengths)
            wanted = columns[rows] >= 0
            places = gather_rows(columns[rows][wanted], ranks)
            for i, block in enumerate(blocks):
                parts = [block[theirs[i].start : theirs[i].stop, wanted].T.ravel() for theirs in everyone]
                sent: Array = np.concatenate(parts, dtype=dtype)
                vectors[i][:, places] = (
                    ranks.exchange(sent, list(map(len, parts))).reshape(len(places), len(spans[i])).T
                )
        return replace(found, tuples=replace(found.tuples, vectors=vectors), layout=layout)

    def _next_message(self, width: int, lengths: Sequence[int]) -> tuple[Array, list[Array]]:
        """Up to so many of this rank's vectors, which it then lets go."""
        if not self._blocks:
            return np.empty(0, int), [np.empty((n, 0)) for n in lengths]
        rows, blocks = self._blocks.pop()
        if len(rows) > width:
            self._blocks.append((rows[width:], [x[:, width:] for x in blocks]))
        return rows[:width], [x[:, :width] for x in blocks]

    def _dtype(self) -> type:
        any_complex = any(np.iscomplexobj(x) for _, vectors in self._blocks for x in vectors)
        return complex if self.run.ranks.max(int(any_complex)) else float
