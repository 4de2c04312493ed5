"""What an iterative eigensolver is asked, whichever library answers."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass

from ..arrays import Array, Product
from ..parallel.ranks import Ranks

Watcher = Callable[[int, Callable[[], Iterable[Array]]], None]
"""Called on all ranks between steps, with how many vectors have converged and a way to get them."""


@dataclass(frozen=True)
class Eigenproblem:
    """The pencil D z = η E z, whose smallest η are wanted, on vectors that are spread over ranks."""

    inverted: Product
    """D⁻¹ E, whose eigenvalues are θ = 1 / η."""
    left: Product
    right: Product
    precondition: Product
    """D⁻¹, or an approximation."""
    real: bool
    size: int
    ranks: Ranks
    start: Array


Eigensolver = Callable[[Eigenproblem, int, float, Watcher], Iterator[tuple[complex, Array]]]
"""``solver(problem, count, tol, watch)`` yields converged θ, with vectors that span their invariant subspace.

It may yield fewer than ``count``, or more. It is collective, and must be run to its end.
"""

# Below this a Krylov space restarts too often to separate eigenvalues of nearly equal modulus.
_SMALLEST_SPACE = 16
# Restarts after which a run hands back what has converged. The caller locks that, and starts afresh.
RESTARTS = 60
# Vectors this long do not fit a cache, and orthogonalizing them costs more than the steps that a larger space saves.
LONG_VECTORS = 50_000


def space_size(count: int, size: int) -> int:
    """The dimension of the search space for ``count`` eigenvalues."""
    return min(size, max(5 * count // 3 if size >= LONG_VECTORS else 2 * count, count + _SMALLEST_SPACE - 1))
