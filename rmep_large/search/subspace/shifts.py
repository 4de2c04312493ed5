"""When the subspace method should factorize somewhere else."""

from collections.abc import Sequence

import numpy as np

from ...arrays import Array, generic, real_if_exact
from ...core.selection import Target
from ...core.square import combine
from .projection import Projection
from .ritz import Ritz

# Errors in K grow with the size of G on the search region. Beyond the first of these the shift is moved off the
# eigenvalue if that keeps it near the target, beyond the second in any case, and beyond the third nothing is trusted.
_MAGNIFIED, _MUST_MOVE, UNTRUSTED = 1e6, 1e9, 1e11
# A move goes this share of the way to the next eigenvalues.
_MOVE = 0.02
# The tuples that a search will find lie about this much further away than the next eigenvalues.
_BEYOND = 100
# G drowns all but a few directions in rounding errors when it is this much larger on them.
_DROWNED = 1e7
# The free entries of the shift move to the tuples when those are this many of their own spreads away, and the
# basis has grown this wide without finding them.
_FAR, _WIDE, _FOUND = 6, 40, 1e-6


def better_shifts(
    projections: Sequence[Projection], ritz: Ritz | None, target: Target, count: int, covered: bool
) -> Sequence[Array | None]:
    """For each equation, a shift further from an eigenvalue or nearer the wanted tuples, if one is needed."""
    shifts = [_off_eigenvalue(projection, ritz, target) for projection in projections]
    if ritz is None or len(ritz) < 3 or target.whole or any(shift is not None for shift in shifts):
        return shifts
    values, free = ritz.tuples.values, ~target.given
    centre = np.median(values.real, axis=0) + (0 if projections[0].real else 1j * np.median(values.imag, axis=0))
    spread = np.median(np.abs(values - centre), axis=0)
    slow = max(p.size for p in projections) > _WIDE and (ritz.sizes[:, :count].max() > _FOUND or not covered)
    if slow and all((np.abs(centre - p.shift) > _FAR * spread)[free].any() for p in projections):
        return [real_if_exact(np.where(free, centre + 0.37 * spread, target.point))] * len(projections)
    return shifts


def magnification(projection: Projection, ritz: Ritz | None) -> float:
    """‖G‖ times the distance to the further tuples, or failing those, to the next eigenvalues."""
    norms = np.where(projection.norms > 0, projection.norms, np.inf)
    if ritz is not None and len(ritz):
        size = float(np.sort(np.abs(ritz.tuples.values - projection.shift) @ projection.norms)[3 * len(ritz) // 4])
    else:
        sigma = np.linalg.svd(np.hstack(list(projection.C / norms[:, None, None])), compute_uv=False)
        size = sigma[0] / sigma[3] if projection.size > 3 and sigma[3] > sigma[0] / _DROWNED**2 else 0.0
    stiff = projection.size < projection.n and projection.condition > 100 * _DROWNED
    drowned = stiff and (np.abs(projection.outside).max(axis=(1, 2)) / norms).max() < 1 / _DROWNED
    return max(size, UNTRUSTED) if drowned else size


def _off_eigenvalue(projection: Projection, ritz: Ritz | None, target: Target) -> Array | None:
    size = magnification(projection, ritz)
    # Distances are in units of 1 / ‖G‖.
    moved = np.abs(projection.shift - target.point)[target.given] @ projection.norms[target.given]
    if size * (_BEYOND if ritz is None else 1) < _MAGNIFIED or (size < _MUST_MOVE and moved > _MOVE * size):
        return None
    step = generic(len(projection.norms)) / np.where(projection.norms > 0, projection.norms, np.inf)
    # A defective eigenvalue is much further away than 1 / ‖G‖, and a shorter move than that would change nothing.
    to_eigenvalue = 1 / max(np.abs(np.linalg.eigvals(combine(projection.H, step))).max(), 1 / _DROWNED**2)
    known = _DROWNED if size == UNTRUSTED else size
    return projection.shift + step * max(_MOVE * known, 5 * moved, 10 * to_eigenvalue * (size >= _MUST_MOVE))
