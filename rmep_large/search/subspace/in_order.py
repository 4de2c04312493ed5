"""The nearest tuples of a projected problem whose branches are real and ordered, as if it were definite.

Along a line, number the branches of each equation in ascending order. If the quotients of all eigenvectors agree on
which way a tuple moves when one of its numbers rises, each multi-index has one tuple, which Newton's method on the
eigenvalues of those numbers finds (Eisenmann and Nakatsukasa, arXiv 2008.03385). A tuple beyond the radius then rules
out a whole orthant of multi-indices, and what is left is bisected.
"""

from collections.abc import Callable, Sequence

import numpy as np

from ...arrays import Array, real_if_exact
from ...certify.planes import Thickness, asymptotes, choices
from ...core.selection import Selection
from ...core.square import combine
from ...core.tuples import Tuples
from ...core.weights import point_of
from ...linalg.stacked import inverted
from .frame import Frame, nearest_meetings

# Choices of eigenvectors whose quotients must agree.
_SAMPLES = 2000
# In ellipsoidal coordinates the ranges of the slopes touch, and the asymptotes' errors would make them overlap.
_BENT = 0.8
# Beside the spacing of the branches: where Newton's method ends, what counts as real, and how far refinement may move
# a tuple without reaching the next.
_TOLERANCE, _REAL, _SAME_BRANCH = 1e-3, 1e-2, 0.1
_STEPS = 40
# An eigenvector is first taken to mix with this many branches on each side.
_NEIGHBOURS = 5
# It has tails that reach this many times as far as its branch's thickness.
_TAILS = 1.5

Refine = Callable[[Tuples], Tuples]


class Disordered(Exception):
    """The branches are not real and ordered after all, or there are too many."""


class Order:
    """One equation as the matrix whose eigenvalues are the places of its branches along the line through λ.

    Only the branches that are ``near`` are numbered, but they may mix with all of the frame's. The order must
    hold for all ``sure`` ones. ``beyond`` says whether branches below and above the numbered ones matter.
    """

    def __init__(self, frame: Frame, near: Array, sure: Array, beyond: tuple[bool, bool]) -> None:
        places = 1 / frame.theta
        order = np.argsort(places.real, kind="stable")
        self.shift, self.places, self.vectors = frame.shift, places[order], frame.vectors[:, order]
        self.slopes = self.places[:, None] * frame.H[:, order[:, None], order]
        self.near = np.flatnonzero(np.isin(order, near))
        self.tested = np.flatnonzero(np.isin(order, np.r_[0, sure]))
        self.beyond = beyond
        self.planes = frame.planes[:, order[self.near]].real
        self.neighbours, self._thickness = _NEIGHBOURS, Thickness.of(self.slopes)
        own = self.places[self.near]
        if np.ptp(self.near) >= len(own) or (np.abs(own.imag) > _REAL * _spacing(own[:, None] - self.places)).any():
            raise Disordered

    def sampled_slopes(self) -> Array:
        """Of the branches on the line, and most of the way to where they bend off it. One a row."""
        mixing = self.slopes[:, self.tested[:, None], self.tested]
        own, far = mixing.diagonal(axis1=1, axis2=2).T.real, asymptotes(mixing, np.ones(len(mixing), bool)).real
        return np.vstack([own, _BENT * far + (1 - _BENT) * np.median(own, axis=0)])

    def windows(self, values: Array, numbers: Array) -> tuple[Array, Array]:
        """For each λ: the branches whose tangents lie around that number there, and its place among them."""
        size = min(2 * self.neighbours + 1, len(self.places))
        first = np.clip(self.near[numbers] - self.neighbours, 0, len(self.places) - size)
        ranked = np.argsort(self._tangents(values), axis=1, kind="stable")
        return np.take_along_axis(ranked, first[:, None] + np.arange(size), 1), self.near[numbers] - first

    def crossed(self, values: Array, numbers: Array, windows: Array, ranks: Array) -> Array:
        """Whether a branch outside each window has passed it on the way to this λ, which changes the numbers."""
        return (self._outside(values, windows, ranks) < 0).sum(1) != self.near[numbers] - ranks

    def misnumbered(self, values: Array, numbers: Array, windows: Array, ranks: Array, spacings: Array) -> Array:
        """Whether each tuple lies on a branch of another number, as it may where the mixing reaches past the window."""
        reach = self._thickness.at(windows[np.arange(len(values)), ranks], values - self.shift)
        wrong = np.zeros(len(values), bool)
        for j in np.flatnonzero(_TAILS * reach > np.abs(self._outside(values, windows, ranks)).min(axis=1)):
            matrix = np.diag(self.places) - combine(self.slopes, values[j] - self.shift)
            places = np.sort(np.linalg.eigvals(real_if_exact(matrix)).real)
            wrong[j] = abs(places[self.near[numbers[j]]]) > _SAME_BRANCH * spacings[j]
        return wrong

    def _outside(self, values: Array, windows: Array, ranks: Array) -> Array:
        """How far each tangent lies above that of this rank in the window; infinitely for those in the window."""
        tangents = self._tangents(values)
        own = np.sort(np.take_along_axis(tangents, windows, 1), axis=1)[np.arange(len(values)), ranks, None]
        np.put_along_axis(tangents, windows, np.inf, 1)
        return tangents - own

    def _tangents(self, values: Array) -> Array:
        return (self.places - (values - self.shift) @ self.slopes.diagonal(axis1=1, axis2=2)).real

    def eigenpairs(self, values: Array, windows: Array, ranks: Array) -> tuple[Array, Array, Array, Array]:
        """For each λ: the eigenvalue of that rank in its window, the spacing there, its slopes, and its vector."""
        slopes, rows = self.slopes[:, windows[:, :, None], windows[:, None]], np.arange(len(values))
        matrices = self.places[windows, None] * np.eye(windows.shape[1]) - np.einsum(
            "cs,scij->cij", values - self.shift, slopes
        )
        places, X = np.linalg.eig(matrices if matrices.imag.any() else matrices.real)
        which = np.argsort(places.real, axis=1)[rows, ranks]
        own, x, y = places[rows, which], X[rows, :, which], inverted(X)[rows, which]
        quotients = (y[:, None] @ slopes @ x[:, :, None])[:, :, 0, 0].T
        return (
            own.real,
            _spacing(places - own[:, None]),
            quotients.real,
            np.einsum("nci,ci->cn", self.vectors[:, windows], x),
        )


def _spacing(offsets: Array) -> Array:
    """Of the eigenvalues around each of some, given in rows by their offsets from it. Close pairs do not lessen it."""
    nearest = np.sort(np.abs(offsets), axis=1)[:, : 2 * _NEIGHBOURS]
    spacing = nearest[:, -1] / nearest.shape[1]
    return np.where(spacing > 0, spacing, np.inf)


def nearest_in_order(orders: Sequence[Order], selection: Selection, budget: float, refine: Refine) -> Tuples:
    """From at most ``budget`` multi-indices. ``refine`` takes rough tuples to those of the whole projected problem."""
    target, count, k = selection.target, selection.count, len(orders)
    gains = _gains(orders)[:, target.given]
    probes = np.ones((1, target.order))
    if target.order == 1 and not _rises(probes, gains).all():
        raise Disordered
    boxes = np.array([[[0] * k, [len(order.near) - 1 for order in orders]]])
    # One more index on a side stands for all the branches there that have no number, and must be ruled out too.
    rims = boxes + np.array([order.beyond for order in orders]).T * [[-1], [1]]
    rims = _without(rims, *boxes[0])
    batch, starts, _ = nearest_meetings([order.planes for order in orders], target, count, 3 * _SAMPLES)
    batch, parts = batch.T, []
    indices, values, used = np.empty((0, k), int), np.empty((0, k)), np.empty(0, bool)
    while len(batch):
        if len(indices) > budget:
            raise Disordered
        solved, slopes = _solved(orders, batch, starts.real, refine)
        parts.append(solved)
        # The order must hold where the tuples are, too. The orthants so far may rest on one that does not.
        signs, gains = _rises(probes, gains), np.vstack([gains, inverted(slopes)[:, target.given]])
        if target.order == 1 and (_rises(probes, gains) != signs).any():
            raise Disordered
        indices, values = np.vstack([indices, batch]), np.vstack([values, parts[-1].values.real])
        used = np.r_[used, np.zeros(len(batch), bool)]
        # The tuples are real, so the imaginary part of a target adds the same to every squared distance.
        offsets = (values - target.point.real)[:, target.given]
        beyond = np.flatnonzero((target.distances(values) >= selection.radius(values)) & ~used)
        for index, rises in zip(indices[beyond], _rises(offsets[beyond], gains), strict=True):
            orthant = np.where(rises < 0, -1, index), np.where(rises > 0, np.iinfo(int).max - 1, index)
            boxes, rims = _without(boxes, *orthant), _without(rims, *orthant)
        for index in batch:
            boxes = _without(boxes, index, index)
        used[beyond] = True
        batch = _middles(boxes, indices[np.argmin(target.distances(values))], max(count, len(indices) // 8))
        starts = values[np.abs(batch[:, None] - indices).sum(2).argmin(1)]
    if not parts or len(rims):
        raise Disordered
    tuples = Tuples.join(parts)
    tuples = tuples.take(selection.chosen(tuples))
    if target.blur(tuples.values.imag).max() > _TOLERANCE * target.distances(tuples.values).max():
        raise Disordered
    return tuples


def _gains(orders: Sequence[Order]) -> Array:
    """For sampled eigenvectors: how each parameter changes with the place of each equation's branch."""
    samples = [order.sampled_slopes() for order in orders]
    picks = choices([len(rows) for rows in samples], _SAMPLES)
    slopes = np.stack([rows[pick] for rows, pick in zip(samples, picks, strict=True)], axis=1)
    if np.ptp(np.linalg.slogdet(slopes)[0]):
        raise Disordered
    return inverted(slopes)


def _rises(directions: Array, gains: Array) -> Array:
    """For each direction and equation: 1 or −1 if a higher branch surely moves a tuple along or against it, else 0."""
    along = np.einsum("cd,gdi->cgi", directions, gains)
    return (along.min(1) > 0).astype(int) - (along.max(1) < 0)


def _solved(orders: Sequence[Order], indices: Array, starts: Array, refine: Refine) -> tuple[Tuples, Array]:
    """The refined tuples and their slopes. Windows are widened until refinement leaves each on its own branches."""
    parts, going = [], np.arange(len(indices))
    for _ in range(_STEPS):
        windows = [order.windows(starts, numbers) for order, numbers in zip(orders, indices[going].T, strict=True)]
        rough, slopes, spacings = _newton(orders, windows, starts)
        tuples = refine(rough)
        strayed = ~(np.abs(np.einsum("cis,cs->ci", slopes, tuples.values - rough.values)) <= _SAME_BRANCH * spacings)
        starts = rough.values.real
        kept = [
            ~order.crossed(starts, numbers, *window)
            for order, numbers, window in zip(orders, indices[going].T, windows, strict=True)
        ]
        for i, (order, (window, ranks)) in enumerate(zip(orders, windows, strict=True)):
            good = np.all(kept, axis=0) & ~strayed.any(1)
            strayed[good, i] = order.misnumbered(
                tuples.values.real[good], indices[going[good], i], window[good], ranks[good], spacings[good, i]
            )
        good = np.all(kept, axis=0) & ~strayed.any(1)
        parts.append((going[good], tuples.take(good), slopes[good]))
        going, starts = going[~good], starts[~good]
        if not len(going):
            places, found, all_slopes = zip(*parts, strict=True)
            back = np.argsort(np.concatenate(places))
            return Tuples.join(found).take(back), np.concatenate(all_slopes)[back]
        # At first the windows were placed by another tuple, so only a second failure shows that they are too narrow.
        for order, stray, same in zip(orders, strayed.T, kept, strict=True):
            if (stray & np.all(kept, axis=0)).any() or (len(parts) > 2 and not same.all()):
                if order.neighbours > len(order.places):
                    raise Disordered
                order.neighbours = int(1.6 * order.neighbours)
    raise Disordered


def _newton(
    orders: Sequence[Order], windows: Sequence[tuple[Array, Array]], starts: Array
) -> tuple[Tuples, Array, Array]:
    """Rough tuples, their slopes and their spacings. A step is halved until the eigenvalues shrink."""
    values, steps = starts.copy(), np.zeros_like(starts)
    misfits, going = np.full(starts.shape, np.inf), np.arange(len(starts))
    vectors = [np.empty((len(starts), len(order.vectors)), order.vectors.dtype) for order in orders]
    tangents, spacings = np.empty((*starts.shape, len(orders))), np.empty(starts.shape)
    for _ in range(_STEPS):
        trial = values[going] + steps[going]
        pairs = [
            order.eigenpairs(trial, window[going], ranks[going])
            for order, (window, ranks) in zip(orders, windows, strict=True)
        ]
        misfit, spacing, slopes = (np.stack([pair[part] for pair in pairs], axis=1) for part in range(3))
        units = np.where(np.isfinite(spacing), spacing, np.abs(slopes).max(2))
        better = np.linalg.norm(misfit / units, axis=1) <= np.linalg.norm(misfits[going] / units, axis=1)
        steps[going[~better]] /= 2
        moved = going[better]
        values[moved], misfits[moved], tangents[going], spacings[going] = trial[better], misfit[better], slopes, spacing
        steps[moved] = (inverted(slopes) @ misfit[:, :, None])[better, :, 0]
        for block, (*_, x) in zip(vectors, pairs, strict=True):
            block[going] = x if np.iscomplexobj(block) else x.real
        going = going[~better | (np.abs(misfit) > _TOLERANCE * spacing).any(1)]
        if not len(going):
            return Tuples.rough(point_of(values + steps), [block.T for block in vectors]), tangents, spacings
    raise Disordered


def _without(boxes: Array, low: Array, high: Array) -> Array:
    """Disjoint boxes, each a row of lows and one of highs, less one box."""
    hit = ((boxes[:, 0] <= high) & (boxes[:, 1] >= low)).all(1)
    if not hit.any():
        return boxes
    parts, rest = [boxes[~hit]], boxes[hit]
    for i in range(len(low)):
        below, above = rest[rest[:, 0, i] < low[i]], rest[rest[:, 1, i] > high[i]]
        below[:, 1, i], above[:, 0, i] = low[i] - 1, high[i] + 1
        parts += [below, above]
        rest[:, :, i] = np.clip(rest[:, :, i], low[i], high[i])
    return np.concatenate(parts)


def _middles(boxes: Array, seed: Array, most: int) -> Array:
    """A multi-index from each of the largest boxes: its middle, or a nearer one where that is far from the seed."""
    nearest = np.clip(seed, boxes[:, 0], boxes[:, 1])
    reach = np.abs(nearest - seed) // 2
    middles = np.clip((boxes[:, 0] + boxes[:, 1]) // 2, nearest - reach, nearest + reach)
    return middles[np.argsort(-np.log1p(boxes[:, 1] - boxes[:, 0]).sum(1), kind="stable")[:most]]
