"""The subspaces of all equations, on their rank groups. Only small matrices pass between the groups."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from typing import TypeVar

import numpy as np

from ..arrays import Array, adjoint
from ..core.spread import Spread
from ..errors import InputError
from .gram import Aids
from .model import Model
from .track import Standing
from .trial_space import Subspace

T = TypeVar("T")

# θ is a square and Lanczos squares its inverse, so norms must stay well inside the range of doubles.
NORM_RANGE = (1e-60, 1e60)


class Workers:
    """Making one, and every method, is collective on the ranks of ``spread``."""

    def __init__(self, spread: Spread, aids: Aids, seed: int) -> None:
        self.spread, self.ranks, self.seed = spread, spread.ranks, seed
        self.mine: dict[int, Subspace] = {}
        spread.each(lambda i: self.mine.update({i: Subspace(spread.mine[i], aids, seed)}))
        self.norms = np.array(self.each(lambda space: space.equation.norms()))
        self.sizes = self.each(lambda space: space.sizes)
        self.last_model: Model | None = None
        """Where the last descent ended, on the rank that made it."""
        self.all_whole = all(self.each(lambda space: space.is_whole))
        for i, size in enumerate(self.norms.max(axis=1)):
            if size and not NORM_RANGE[0] <= size <= NORM_RANGE[1]:
                raise InputError(
                    f"the matrices of equation {i + 1} have norm {size:.1e}, and θ is a square of that; "
                    "scale all matrices by one factor, which changes no tuple"
                )

    def each(self, work: Callable[[Subspace], T]) -> list[T]:
        return self.spread.each(lambda i: work(self.mine[i]))

    def model(self, projections: list[Array], sizes: list[Array], point: Array) -> Model:
        """``last_model`` if it is this one, which saves its SVDs and its Hessian. Not collective."""
        last = self.last_model
        if last is not None and last.point is point:
            pairs = zip([*projections, *sizes], [*last.projections, *last.sizes], strict=True)
            if all(new is old for new, old in pairs):
                return last
        return Model(projections, sizes, point)

    def forget(self) -> None:
        """Drop the vectors of the last start, so that no start depends on which came before it."""
        for space in self.mine.values():
            space.x, space.seed = None, self.seed
            space.gram.forget()

    def adopt(self, point: Array) -> Standing:
        """Take the best vectors of the subspaces at this point."""
        return self.measure(point, lambda space: space.adopt(point))

    def measure(self, point: Array, triangle_of: Callable[[Subspace], Array]) -> Standing:
        """θ, the normalized KKT residual and ρ, after ``triangle_of`` has set each x and returned its factor of S."""
        measures = self.each(lambda space: space.measure(point, triangle_of(space)))
        misfits = np.array([equation.misfit for equation in measures])
        theta = float(misfits @ misfits)
        stacked = np.vstack([equation.triangle for equation in measures])
        xi, sizes = _positive((self.norms**2).sum(axis=1)), np.array([equation.size for equation in measures])
        kkt = np.sum([equation.stationarity for equation in measures] / xi)
        kkt += np.linalg.norm(adjoint(stacked) @ (stacked @ point) - theta * point) / _positive((self.norms**2).sum())
        rounding = np.array([equation.rounding for equation in measures])
        noise = float(rounding @ (2 * misfits + rounding))
        return self.ranks.broadcast(Standing(theta, float(kkt), misfits / _positive(sizes), noise))

    def take_counts(self) -> Array:
        """The factorizations and solves since the last call."""

        def take(space: Subspace) -> tuple[int, int]:
            counts = space.gram.factorizations, space.gram.applications
            space.gram.factorizations = space.gram.applications = 0
            return counts

        return np.sum(self.each(take), axis=0)


@contextmanager
def start_workers(spread: Spread, aids: Aids, seed: int) -> Iterator[Workers]:
    workers = Workers(spread, aids, seed)
    with ExitStack() as stack:
        for space in workers.mine.values():
            stack.callback(space.gram.close)
        with spread.ranks.together():  # Freeing a parallel factorization waits for the team, so share errors first.
            yield workers


def _positive(values: Array) -> Array:
    return np.where(values > 0, values, 1.0)
