"""By which directions each basis should grow, and when it should shrink or move. No long vector is touched."""

from dataclasses import replace

import numpy as np
import scipy.linalg as sl

from ...arrays import EPS, Array, generic
from ...certify.hidden import resolution
from ...certify.zone import Patches, Zone
from ...core.square import combine
from ...linalg.stacked import inverted
from ...refine.newton import SIMPLE
from .projection import Projection, leading

# One step expands by the residual directions within this factor of the largest.
_SHARE = 1e-2
# An eigenvector with this relative residual can be deflated without disturbing the rest.
DEFLATABLE = 1e-2
# The share of the window by which a branch may be misplaced when tuples are ranked.
_MISPLACED = 0.05
# The solves' errors grow with the nearest eigenvalue's lead over the rest. Beyond this the shift is moved, by this
# share of the way to those.
MAGNIFIED, _MOVE = 1e6, 0.02
# With this condition number, an eigenvalue whose vector is deflatable may still lie anywhere.
_SKEWED = 10 / DEFLATABLE


def to_cover(projection: Projection, zone: Zone, window: Patches, block: int) -> Array:
    """Residuals of the eigenvectors on the zone's lines, until those in it have converged and the rest are clearly out.

    A residual misplaces a branch by that share of the zone, which must be a small part of the ``window``.
    """
    width = zone.gauges(replace(window, centres=zone.shift[None]))[0]
    leak, wishes = np.clip(_MISPLACED * width, DEFLATABLE**3, DEFLATABLE), [projection.Z[:, :0]]
    for line in () if projection.whole else zone.lines:
        theta, _, residuals = projection.eigenpairs(line)
        allowed = np.maximum(leak * np.abs(theta), 2 * (1 - np.abs(theta)))
        wishes.append((residuals / allowed)[:, np.linalg.norm(residuals, axis=0) > allowed])
    return _worst(projection, np.hstack(wishes), max(block, projection.size // 4))


def is_skewed(projection: Projection, zone: Zone) -> bool:
    """Whether most eigenvalues in the zone are ill conditioned. A few may be defective, which no scaling mends."""
    if not len(zone.lines):
        return False
    theta, Y, _ = projection.eigenpairs(zone.lines[0])
    conditions = np.linalg.norm(inverted(Y[None])[0], axis=1)[np.abs(theta) >= 1]
    return 2 * int((conditions > _SKEWED).sum()) > len(conditions)


def to_converge(projection: Projection, residuals: Array, goals: Array, most: int) -> Array:
    """Residuals of the tuples that have not reached their goals."""
    open_ended = np.linalg.norm(residuals, axis=0) > goals
    return _worst(projection, residuals[:, open_ended] / goals[open_ended], most)


def onwards(projection: Projection, zone: Zone | None, latest: int, most: int) -> Array:
    """The next step of the Krylov sequences that the ``latest`` columns of V belong to."""
    if not latest:
        return projection.Z[:, :0]
    if zone is None:
        images = projection.leaving(slice(-latest, None))
    else:
        images = np.hstack(list(combine(projection.outside[:, :, -latest:], zone.lines))) / projection.size_on(zone)
    return projection.new_directions(leading(images, projection.real, floor=1e2 * EPS, share=10 * _SHARE, most=most))


def _worst(projection: Projection, weighted: Array, most: int) -> Array:
    return projection.new_directions(leading(weighted, projection.real, floor=0.5, share=_SHARE, most=most))


def deflations(projection: Projection, zone: Zone, count: int) -> list[tuple[Array, Array, Array, int]]:
    """For each line to probe: the line, what to deflate, the eigenvalues with ``count`` copies, and the most of any."""
    found = []
    for line in () if projection.whole else zone.lines:
        Q, theta = _converged_part(projection, line)
        apart = np.abs(theta[:, None] - theta) / np.abs(theta)
        abundant = theta[(apart <= resolution(projection.noise)).sum(0) >= count]
        found.append((line, Q, abundant, int((apart <= DEFLATABLE**2).sum(0).max(initial=1))))
    return found


def _converged_part(projection: Projection, line: Array) -> tuple[Array, Array]:
    """Schur vectors in V, and their eigenvalues, of G(line)'s largest eigenvalues as far as they have converged."""
    theta, _, residuals = projection.eigenpairs(line)
    moduli = np.abs(theta)
    rough = (np.linalg.norm(residuals, axis=0) > DEFLATABLE * moduli) | (moduli < DEFLATABLE)
    # Rounding may move an ill-conditioned eigenvalue between two decompositions, so the cut lies in a gap.
    inner = moduli[rough & (moduli < 1)].max(initial=DEFLATABLE)
    cut = (inner + moduli[moduli > inner].min(initial=2)) / 2
    G = combine(projection.H, line)
    # LAPACK passes a real matrix's eigenvalue in two parts, and SciPy counts the arguments.
    test = (lambda re, im: np.hypot(re, im) > cut) if np.isrealobj(G) else (lambda z: abs(z) > cut)
    try:
        _, Q, size = sl.schur(G, sort=test, check_finite=False)
    except sl.LinAlgError:  # Too ill conditioned to sort. With nothing deflated the test can only be harder.
        return G[:, :0], theta[:0]
    return Q[:, :size], theta[moduli > cut]


def to_keep(projection: Projection, zone: Zone, vectors: Array | None, spare: int) -> Array | None:
    """The part of V that the zone and the tuples need, with ``spare`` more; None while that is most of it."""
    parts = [np.eye(projection.size)[:, -spare:], *([] if vectors is None else [vectors])]
    for line in zone.lines:
        theta, Y, _ = projection.eigenpairs(line)
        parts.append(Y[:, np.argsort(-np.abs(theta))[: int((np.abs(theta) >= 1).sum()) + spare]])
    keep = leading(np.hstack(parts), projection.real, floor=1e3 * EPS)
    return keep if projection.size >= 2 * keep.shape[1] else None


def if_drowned(projection: Projection) -> Array | None:
    """For a basis that cannot grow: another shift, if an eigenvalue at this one may be drowning all the rest."""
    if not projection.condition or max(projection.noise, EPS * projection.condition) * MAGNIFIED < 1:
        return None
    return _moved(projection, MAGNIFIED)


def off_eigenvalue(projection: Projection, values: Array, first: Array) -> Array | None:
    """A shift further from the nearest eigenvalue, if its rounding errors drown the next ones or these tuples.

    ``first`` is where the shift was before any move.
    """
    if not projection.condition:
        return None
    sigma = np.linalg.svd(np.hstack(list(projection.H * projection.natural[:, None, None])), compute_uv=False)
    sigma = np.maximum(sigma / (sigma[0] or 1.0), EPS)
    # If that makes the tuples themselves look sensitive, closing a narrower gap is worth a factorization too.
    lead = (np.abs(values - projection.shift) @ projection.norms).max(initial=0)
    width = MAGNIFIED if 10 * lead < SIMPLE else np.sqrt(MAGNIFIED)
    gaps = np.flatnonzero(sigma[1:] * width < sigma[:-1])
    # If T is well conditioned, nothing is drowned, and eigenvalues far beyond its natural size are infinite.
    if not len(gaps) or (projection.condition < MAGNIFIED and sigma[gaps[0] + 1] * projection.condition * width < 1):
        return None
    # What lies below a gap may be infinite eigenvalues. So a move goes no further than the tuples are from zero.
    reach = (np.abs(values) @ projection.norms).max(initial=0)
    if len(projection.H) > 1:
        # The other equations' branches give the one at the shift any number of tuples, in all of which its own
        # parameters may be zero. Those say nothing of the drowned branches, so T's own size is the measure.
        reach = max(reach, projection.condition / np.sqrt(MAGNIFIED))
    size = min(1 / sigma[gaps[0] + 1], reach)
    if size < width:
        return None
    # Beside a defective eigenvalue G is far larger than its distance explains, so moves must grow to get anywhere.
    moving = projection.natural > 0
    travelled = projection.condition * (np.abs(projection.shift - first)[moving] / projection.natural[moving]).max()
    # Tuples beyond a gap may rest on rounding errors, so one move undoes no more than a solve can show.
    return _moved(projection, min(_MOVE * max(size, min(travelled / _MOVE**2, reach)), MAGNIFIED**2))


def _moved(projection: Projection, factor: float) -> Array:
    """A shift so many times as far from the nearest eigenvalue. No parameter moves far for want of an effect on it."""
    return projection.shift + factor * generic(len(projection.shift)) * projection.natural / projection.condition
