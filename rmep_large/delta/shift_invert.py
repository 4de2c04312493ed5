"""An operator whose largest eigenvalues belong to the tuples nearest a target.

With d entries of the target given, take d orthonormal directions w_j in them. The operators that divide by
w_j·(λ − σ) commute, and their product has the eigenvalues θ = 1 / Π_j w_j·(λ − σ). By the inequality of the means,
every tuple within r of σ has |θ| ≥ (√d / r)^d, so all eigenvalues down to that size hold all of those tuples.
The directions come in pairs u ± i v, for which a real spectrum in the plane meets that bound exactly.
"""

import numpy as np

from ..arrays import Array, gaussian, real_if_exact
from ..core.square import Square
from ..parallel.ranks import Ranks
from .iterative import DIRECT_SIZE, DirectPencil, IterativePencil
from .pencil import Frame, Pencil, frame_along
from .sylvester import sylvester_pencil
from .tensor import Slabs

# The problem is scaled so that wanted tuples lie within about this many parameter scales.
_FAR = 1e4


def _pencil_in(frame: Frame, square: Square, ranks: Ranks, rng: np.random.Generator) -> Pencil:
    """With the fastest solver that k allows. Collective."""
    if square.k == 1:
        return Pencil(frame, Slabs(square.sizes, ranks), [[None, frame.equations[0][0]]], [None], [None])
    if square.k == 2:
        return sylvester_pencil(frame, ranks)
    return DirectPencil(frame, ranks) if square.size <= DIRECT_SIZE else IterativePencil(frame, ranks, rng)


class ShiftInvert:
    """The product of the inverted pencils, in the working basis of the first. All methods are collective.

    Raises ``OnTuple`` if the shift makes one of them singular.
    """

    def __init__(
        self,
        square: Square,
        shift: Array,
        given: Array,
        ranks: Ranks,
        rng: np.random.Generator,
        *,
        real_only: bool = False,
    ) -> None:
        self.shift, self.order = shift, int(given.sum())
        span = np.linalg.norm(shift) + np.linalg.norm(square.scales[given])
        self.gain = float(np.exp2(np.round(self.order * np.log2(_FAR * span))))
        """Times this, the θ of any tuple that could be wanted is above one, whatever the units of λ."""
        rotation = np.linalg.qr(gaussian(rng, (self.order, self.order), True))[0]
        if self.order > 1 and not real_only:
            rotation = rotation.astype(complex)
            for j in range(0, self.order - 1, 2):
                rotation[j : j + 2] = np.array([[1, 1j], [1, -1j]]) @ rotation[j : j + 2] / np.sqrt(2)
        directions = np.zeros((self.order, square.k), rotation.dtype)
        directions[:, given] = rotation
        self.directions = directions
        self.real = square.real and not np.iscomplexobj(shift) and not np.iscomplexobj(directions)
        self.pencils, self.magnification = [], 1.0
        for direction in directions:
            frame = frame_along(square, real_if_exact(direction), shift, ranks, rng)
            self.pencils.append(_pencil_in(frame, square, ranks, rng))
            self.magnification = max(self.magnification, frame.magnification)
        self.first = self.pencils[0]
        self.slabs = self.first.slabs
        self._changes = [(_change(pencil, self.first), _change(self.first, pencil)) for pencil in self.pencils[1:]]
        self.applications = 0

    def others(self, block: Array) -> Array:
        """Every inverted pencil but the first."""
        for pencil, (there, back) in zip(self.pencils[1:], self._changes, strict=True):
            moved = _recut(self.slabs.kronecker(there, block), self.slabs, pencil.slabs)
            block = self.slabs.kronecker(back, _recut(pencil.inverted(moved), pencil.slabs, self.slabs))
        return block

    def __call__(self, block: Array) -> Array:
        self.applications += len(block)
        return self.first.inverted(self.others(block))

    def reciprocals(self, values: Array) -> Array:
        """1 / θ for each of some finite tuples."""
        return np.prod((values - self.shift) @ self.directions.T, axis=1)

    def least_modulus(self, radius: float) -> float:
        """A lower bound on |θ| for the tuples within ``radius`` of the shift."""
        return float((np.sqrt(self.order) / radius) ** self.order) if radius > 0 else np.inf

    def least_distance(self, theta: Array | float) -> Array:
        """A lower bound on the distance from the shift to a tuple with this eigenvalue."""
        with np.errstate(divide="ignore"):
            return np.sqrt(self.order) / np.abs(theta) ** (1 / self.order)


def _change(to: Pencil, source: Pencil) -> list[Array | None]:
    """The Kronecker factors that take one pencil's coordinates to another's."""
    pairs = zip(to.inverses, source.bases, strict=True)
    return [basis if inverse is None else inverse if basis is None else inverse @ basis for inverse, basis in pairs]


def _recut(block: Array, source: Slabs, to: Slabs) -> Array:
    """Move entries between two layouts, which differ where one avoids splitting a conjugate pair."""
    if source.parts == to.parts:
        return block
    overlaps = [len(range(max(part.start, source.rows.start), min(part.stop, source.rows.stop))) for part in to.parts]
    return np.ascontiguousarray(source.ranks.exchange(block.T, [rows * source.width for rows in overlaps]).T)
