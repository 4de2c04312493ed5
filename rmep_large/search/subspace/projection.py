"""One equation in coordinates: V = U Z and G_s V = U C_s."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import scipy.linalg as sl

from ...arrays import EPS, Array, adjoint, multiply, total
from ...certify.zone import Zone
from ...core.square import combine
from ...linalg.stacked import inverted


@dataclass(frozen=True, eq=False)
class Projection:
    shift: Array
    n: int
    noise: float
    """The relative error of K."""
    natural: Array
    """1 / ‖G_s‖ for a well-conditioned T: the change of each parameter that changes T by its own size."""
    Z: Array
    C: Array

    @classmethod
    def empty(cls, shift: Array, n: int, real: bool) -> "Projection":
        dtype = float if real else complex
        return cls(shift, n, 0.0, np.ones(len(shift)), np.empty((0, 0), dtype), np.empty((len(shift), 0, 0), dtype))

    def emptied(self, width: int) -> "Projection":
        """With nothing in V, and a U of this width."""
        return replace(self, Z=padded(self.Z[:0, :0], width), C=padded(self.C[:, :0, :0], width))

    def widened(self, width: int) -> "Projection":
        """With the same V in a larger U."""
        return replace(self, Z=padded(self.Z, width), C=padded(self.C, width))

    @property
    def size(self) -> int:
        return self.Z.shape[1]

    @property
    def whole(self) -> bool:
        return self.size == self.n

    @property
    def real(self) -> bool:
        return not np.iscomplexobj(self.Z)

    @cached_property
    def H(self) -> Array:
        """Vᴴ G_s V."""
        return adjoint(self.Z) @ self.C

    @cached_property
    def outside(self) -> Array:
        """The part of each G_s V that leaves V."""
        return self.C - self.Z @ self.H

    @cached_property
    def norms(self) -> Array:
        """‖G_s V‖ in the Frobenius norm, which the few dominant directions decide."""
        return np.linalg.norm(self.C, axis=(1, 2))

    @property
    def condition(self) -> float:
        """About the condition number of T at the shift."""
        return float((self.natural * self.norms).max())

    def terms(self, within: Array | None = None) -> Array:
        """(A, B_1, …, B_k) projected on V, or on the part of it that ``within`` spans."""
        H = self.H if within is None else adjoint(within) @ self.H @ within
        return np.concatenate([(np.eye(H.shape[1]) + combine(H, self.shift))[None], H])

    def residuals(self, values: Array, y: Array) -> Array:
        """K T(λ) V y for tuples of the projected problem, up to sign, one a column."""
        return total(multiply(R, y) * delta for R, delta in zip(self.outside, (values - self.shift).T, strict=True))

    def recentred(self, shift: Array) -> "Projection":
        """The same projected equation as seen from another shift."""
        change = inverted(np.eye(self.size) - combine(self.H, (shift - self.shift)[None]))[0]
        return replace(self, shift=shift, C=self.Z @ (change @ self.H) + self.outside)

    def eigenpairs(self, line: Array) -> tuple[Array, Array, Array]:
        """The Ritz values of G(line), their unit vectors in V, and their residuals in U."""
        if (key := line.tobytes()) not in self._eigenpairs:
            theta, Y = np.linalg.eig(combine(self.H, line))
            self._eigenpairs[key] = theta, Y, multiply(combine(self.outside, line), Y)
        return self._eigenpairs[key]

    @cached_property
    def _eigenpairs(self) -> dict[bytes, tuple[Array, Array, Array]]:
        return {}

    def size_on(self, zone: Zone) -> float:
        """The largest norm of G on the lines of a zone."""
        return float(np.linalg.norm(combine(self.C, zone.lines), axis=(1, 2)).max(initial=0))

    def leaving(self, columns: Array | slice) -> Array:
        """The directions in which the G_s take some of V out of it, each G_s relative to its norm."""
        parts = self.outside[:, :, columns] if isinstance(columns, slice) else self.outside @ columns
        return np.hstack([part / (norm or 1.0) for part, norm in zip(parts, self.norms, strict=True)])

    def new_directions(self, block: Array, least: float = 1e3 * EPS) -> Array:
        """An orthonormal basis for what the unit columns of ``block`` add to V, if it is more than ``least``."""
        for floor in (least, 0.5):
            block = leading(block - self.Z @ (adjoint(self.Z) @ block), self.real, floor=floor)
        return block

    def extended(self, directions: Array, images: Array) -> "Projection":
        width = images.shape[1]
        Z = np.hstack([padded(self.Z, width), padded(directions, width)])
        return replace(self, Z=Z, C=np.concatenate([padded(self.C, width), images], axis=2))

    def compressed(self, keep: Array) -> tuple["Projection", Array]:
        """With V replaced by V · keep; and the rotation that makes U span no more than it then must."""
        Z, C = self.Z @ keep, self.C @ keep
        images = np.hstack(list(C - Z @ (adjoint(Z) @ C)))
        lengths = np.linalg.norm(C, axis=1).ravel()
        rest = leading(images / np.where(lengths > 0, lengths, 1), self.real, floor=8 * EPS)
        rotation = np.hstack([Z, replace(self, Z=Z).new_directions(rest)])
        return replace(self, Z=np.eye(rotation.shape[1], Z.shape[1], dtype=Z.dtype), C=adjoint(rotation) @ C), rotation


def padded(block: Array, rows: int) -> Array:
    """With zero rows added at the end."""
    result = np.zeros((*block.shape[:-2], rows, block.shape[-1]), block.dtype)
    result[..., : block.shape[-2], :] = block
    return result


def leading(block: Array, real: bool, *, floor: float = 0.0, share: float = 0.0, most: int | None = None) -> Array:
    """The left singular vectors above ``floor`` and above ``share`` of the largest; real ones if ``real``."""
    if real and np.iscomplexobj(block):
        block = np.hstack([block.real, block.imag]) if block.imag.any() else block.real
    if not block.size:
        return block[:, :0]
    try:
        left, sigma, _ = np.linalg.svd(block, full_matrices=False)
    except np.linalg.LinAlgError:
        left, sigma, _ = sl.svd(block, full_matrices=False, lapack_driver="gesvd")
    return left[:, sigma > max(floor, share * sigma[0])][:, :most]
