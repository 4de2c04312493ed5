"""The long vectors: for each equation an orthonormal U that spans the search space V and every G_s V."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from ...arrays import EPS, Array, adjoint, total
from ...linalg.orthonormal import Orthonormal
from ...transform.shifted import Shifted, Shifter
from .projection import Projection, padded

# Room for a typical run.
_CAPACITY = 256
# A solve's random error is about this share of its measured worst one; directions below it are not worth keeping.
_NOISE, _LARGEST_DROP = 1e-4, 1e-9


class Bases:
    """The bases on their groups of ranks, with their ``projections`` on every rank. All methods are collective."""

    def __init__(self, shifter: Shifter) -> None:
        self.shifter, self.run, self.k = shifter, shifter.run, len(shifter.lengths)
        self.shifted: dict[int, Shifted] = {}
        self.U: dict[int, Orthonormal] = {}
        self.projections: list[Projection] = []
        self.descriptions = [""] * self.k
        self._rng = self.run.rng(5, self.run.iterations)

    def close(self) -> None:
        while self.shifted:
            self.shifted.popitem()[1].close()
        self.U.clear()

    def seeds(self) -> list[int]:
        return self._rng.integers(2**62, size=self.k).tolist()

    def start(self, shift: Array) -> None:
        """Factorize every equation, with nothing in V."""
        self.projections = [Projection.empty(shift, n, self.shifter.real) for n in self.shifter.lengths]
        self._factorize([shift] * self.k)

    def move(self, shifts: Sequence[Array | None], kept: Sequence[Array]) -> None:
        """Factorize again at the shifts that are not None, and rebuild those bases from V · kept."""
        moved = [i for i, shift in enumerate(shifts) if shift is not None]
        starts = {i: self.projections[i].Z @ kept[i] for i in moved}
        self._factorize(shifts)
        self.shifter.each(lambda i: self.U[i].compress(starts[i]) if i in starts else None)
        for i in moved:
            self.projections[i] = self.projections[i].emptied(starts[i].shape[1])
        self.expand([np.eye(starts[i].shape[1] if i in starts else 0) for i in range(self.k)])

    def _factorize(self, shifts: Sequence[Array | None]) -> None:
        def factorize(i: int) -> tuple[Array, Array, float, str] | None:
            if (wanted := shifts[i]) is None:
                return None
            if i in self.shifted:
                self.shifted.pop(i).close()
            self.shifted[i] = shifted = self.shifter.at(i, wanted)
            if i not in self.U:
                self.U[i] = shifted.basis(_CAPACITY)
            return shifted.shift, shifted.natural, shifted.inverse.error, shifted.inverse.description

        for i, found in enumerate(self.shifter.each(factorize)):
            if found is not None:
                shift, natural, noise, self.descriptions[i] = found
                self.projections[i] = replace(self.projections[i], shift=shift, noise=noise, natural=natural)

    def expand(self, directions: Sequence[Array]) -> None:
        """Add to each V some orthonormal directions of U that are orthogonal to it."""

        def images(i: int) -> Array | None:
            shifted, U, count = self.shifted[i], self.U[i], directions[i].shape[1]
            if not count:
                return None
            block, X = U.spare(self.k * count), U.combined(directions[i])
            for group in shifted.column_groups(count, self.k):
                for s, part in enumerate(shifted.images(X[:, group])):
                    block[:, s * count : (s + 1) * count][:, group] = part
            del X
            return self._absorb(i, block).reshape(U.width, self.k, count).transpose(1, 0, 2)

        for i, found in enumerate(self.shifter.each(images)):
            if found is not None:
                self.projections[i] = self.projections[i].extended(directions[i], found)

    def add(self, vectors: Callable[[int], Array | None]) -> bool:
        """Add to V the span of this rank's rows of some long vectors. Returns whether any V grew."""

        def coordinates(i: int) -> Array | None:
            if (given := vectors(i)) is None or not given.shape[1]:
                return None
            if self.shifter.real and np.iscomplexobj(given):
                given = np.hstack([given.real, given.imag])
            block = self.U[i].spare(given.shape[1])
            block[:] = given
            return self._absorb(i, block)

        found = self.shifter.each(coordinates)
        for i, block in enumerate(found):
            if block is not None:
                self.projections[i] = self.projections[i].widened(len(block))

        def directions() -> list[Array]:
            pairs = zip(self.projections, found, strict=True)
            return [p.Z[:, :0] if block is None else p.new_directions(_unit(block), _least(p)) for p, block in pairs]

        fresh = self.run.ranks.decide(directions)
        self.expand(fresh)
        return any(block.shape[1] for block in fresh)

    def sample(self, counts: Sequence[int]) -> bool:
        """Add so many random vectors from the range of the G_s, where every finite tuple has its x."""
        seeds = self.seeds()

        def smoothed(i: int) -> Array | None:
            shifted = self.shifted[i]
            if not counts[i]:
                return None
            images = [shifted.equation.apply(s + 1, shifted.noise(seeds[i] + s, counts[i])) for s in range(self.k)]
            return shifted.solve(total(image / (shifted.equation.team.norm(image).max() or 1.0) for image in images))

        return self.add(smoothed)

    def fill(self, which: Sequence[bool]) -> None:
        """Make some V the whole space."""
        pairs = zip(which, self.projections, strict=True)
        filled = [i for i, (wanted, projection) in enumerate(pairs) if wanted and not projection.whole]
        seeds = self.seeds()

        def complete(i: int) -> None:
            U = self.U[i]
            while i in filled and U.width < U.length:
                block = U.spare(U.length - U.width)
                block[:] = self.shifted[i].noise(seeds[i] + U.width, block.shape[1])
                U.absorb(block, np.sqrt(EPS))

        def rest(i: int) -> Array:
            Z = padded(self.projections[i].Z, self.projections[i].n)
            return np.linalg.eigh(Z @ adjoint(Z))[1][:, : len(Z) - Z.shape[1]] if i in filled else Z[:, :0]

        if filled:
            self.shifter.each(complete)
            self.expand(self.run.ranks.decide(lambda: [rest(i) for i in range(self.k)]))

    def restart(self, i: int, keep: Array) -> None:
        """Replace one V by V · keep."""
        projection = self.projections[i]
        self.projections[i], rotation = self.run.ranks.decide(lambda: projection.compressed(keep))
        self.shifter.each(lambda j: self.U[j].compress(rotation) if j == i else None)

    def long(self, i: int, coordinates: Array) -> Array:
        """This rank's rows of V times some coordinates. Not collective."""
        return self.U[i].combined(self.projections[i].Z @ coordinates)

    def _absorb(self, i: int, block: Array) -> Array:
        return self.U[i].absorb(block, _negligible(self.shifted[i].inverse.error))

    def save(self) -> None:
        small: dict[str, Array | int] = {"iterations": self.run.iterations, "applications": self.run.applications}
        for i, p in enumerate(self.projections):
            small |= {f"shift{i}": p.shift, f"Z{i}": p.Z, f"C{i}": p.C}
        tall = {f"U{i}": (U.vectors, self.shifted[i].equation.columns, U.length) for i, U in self.U.items()}
        for i, scaled in self.shifter.scaled.items():
            if scaled.columns is not None:
                tall[f"columns{i}"] = scaled.columns[:, None], scaled.given.columns, self.U[i].length
        small["scaled"] = np.array(self.shifter.each(lambda i: int(f"columns{i}" in tall)))
        self.run.checkpoint.save("subspace", small, tall)

    def resume(self) -> bool:
        """Take up a checkpoint, if there is one. Only the factorizations are made again."""
        saved = self.run.checkpoint.load("subspace")
        if saved is None:
            return False
        small, real = saved.small, self.shifter.real
        self.run.iterations, self.run.applications = int(small["iterations"]), int(small["applications"])
        self._rng = self.run.rng(5, self.run.iterations)
        shifts = [small[f"shift{i}"] for i in range(self.k)]
        self.projections = [
            replace(Projection.empty(shifts[i], n, real), Z=small[f"Z{i}"], C=small[f"C{i}"])
            for i, n in enumerate(self.shifter.lengths)
        ]
        scaled, mine = small.get("scaled", [0] * self.k), self.shifter.spread.mine
        self.shifter.rescale(lambda i: saved.rows(f"columns{i}", mine[i].columns)[:, 0] if scaled[i] else None)
        self._factorize(shifts)
        if any((p.shift != shift).any() for p, shift in zip(self.projections, shifts, strict=True)):
            return False  # Another solver finds the saved shift singular, so the saved images do not belong to K.
        self.shifter.each(lambda i: self.U[i].load(saved.rows(f"U{i}", self.shifted[i].equation.columns)))
        return True


def _negligible(error: float) -> float:
    return float(np.clip(_NOISE * error, 4 * EPS, _LARGEST_DROP))


def _least(projection: Projection) -> float:
    """What a unit vector must have outside V to be more than the rounding errors of those inside."""
    return max(1e3 * EPS, 1e2 * _negligible(projection.noise))


def _unit(block: Array) -> Array:
    return block / np.maximum(np.linalg.norm(block, axis=0), np.finfo(float).tiny)
