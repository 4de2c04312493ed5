"""Families of Sturm–Liouville equations by differences, whose eigenvectors change with the parameters."""

from dataclasses import replace
from functools import reduce

import numpy as np
import scipy.sparse as sp

from .by_index import ByIndex, String
from .model import Model

# For each k: the order of an equation at the sizes tiny, small and large.
ORDERS = {
    1: (40, (200, 4000), (30_000, 100_000)),
    2: (10, (40, 600), (10_000, 100_000)),
    3: (5, (14, 200), (2000, 20_000)),
    4: (3, (8, 80), (500, 3000)),
    5: (3, (6, 40), (200, 1000)),
    6: (2, (5, 30), (100, 1000)),
}


def nodes(n):
    return np.arange(1, n + 1) / (n + 1)


def weights_of(draw, style, i, k, x):
    """The k weights of equation i. In each style the inverse of the array of weights has fixed signs."""
    if style == "ellipsoidal":  # A Vandermonde matrix on disjoint positive intervals.
        t = 0.3 + (i + 0.75 * x) * 1.8 / k
        return (-1) ** (k - 1 - i) * draw.profile(x) * t ** np.arange(k)[:, None]
    weights = np.array([draw.profile(x) for _ in range(k)])
    if style == "opposed":  # Signs (+, +) and (−, +), as for the elliptic membrane.
        weights[0] *= (-1) ** i
    else:  # An M-matrix: the diagonal outweighs the negative rest of its row.
        weights[np.arange(k) != i] *= -0.43 / max(1, k - 1)
    return weights


def string_of(tension, weights, free_ends=False):
    """−(p u′)′ on (0, 1), from p between the nodes."""
    links = tension * len(tension) ** 2
    if free_ends:
        links[[0, -1]] = 0
    return String(-links[1:-1], links[:-1] + links[1:], -links[1:-1], weights)


def plain_strings(draw, k, free_ends=False, style=None):
    """The style of the weights, and a smooth string for each equation."""
    style = style or draw.pick(*["dominant", *["opposed"] * 2 * (k == 2), *["ellipsoidal"] * (2 <= k <= 4)])
    n = draw.order(*ORDERS[k])
    strings = []
    for i in range(k):
        length = n - draw.rng.integers(1 + n // 4) * (i > 0)
        weights = weights_of(draw, style, i, k, nodes(length))
        strings.append(string_of(draw.profile(nodes(length + 1)), weights, free_ends))
    return style, strings


def model_of(groups, note):
    def add(first, second):
        return [sp.kronsum(M, N, format="csr") for M, N in zip(first, second, strict=True)]

    return Model([reduce(add, [string.matrices() for string in group]) for group in groups], ByIndex(groups), note)


def altered(draw, change, k=None):
    """Smooth strings, of which one is passed through ``change(string, nodes, i, style)``."""
    k = k or draw.pick(1, 2, 2, 2, 2, 3)
    style, strings = plain_strings(draw, k)
    i = draw.rng.integers(k)
    strings[i] = change(strings[i], nodes(len(strings[i].diagonal)), i, style)
    return model_of([[string] for string in strings], style)


def smooth(draw, k=None):
    style, strings = plain_strings(draw, k or draw.pick(1, 2, 2, 2, 3, 3), free_ends=draw.rng.random() < 0.3)
    return model_of([[string] for string in strings], style)


def many_parameters(draw):
    return smooth(draw, draw.pick(4, 5, 6))


def wells(draw):
    """One narrow well, or two, whose bound states make branches far from the others."""
    k = draw.pick(1, 2, 2, 2, 2, 3)

    def dig(string, x, i, style):
        depth = draw.between(3e2, 3e5 if k < 3 else 5e3)
        shape = sum(draw.spot(x, draw.between(0.7, 3) / depth**0.5) for _ in range(draw.pick(1, 1, 2)))
        return replace(string, diagonal=string.diagonal - depth * shape)

    return altered(draw, dig, k)


def heavy_spots(draw):
    def load(string, x, i, style):
        weights, spot = string.weights.copy(), draw.spot(x, draw.between(0.002, 0.03))
        loaded = {"dominant": i, "opposed": draw.pick(0, 1, 1), "ellipsoidal": slice(None)}[style]
        weights[loaded] *= 1 + draw.between(10, 3e3) * spot
        return replace(string, weights=weights)

    return altered(draw, load)


def layers(draw):
    """The tension jumps by up to 10⁴ between layers."""

    def laminate(string, x, i, style):
        layer = np.searchsorted(np.sort(draw.rng.random(draw.pick(2, 4, 9))), nodes(len(x) + 1))
        # The entries grow as contrast · n², and their rounding alone must not blur the lowest tuples.
        stiff = draw.between(2, np.clip(2e9 / len(x) ** 2, 2, 1e4))
        return string_of(np.where(layer % 2, draw.pick(stiff, draw.between(0.01, 0.1)), 1.0), string.weights)

    return altered(draw, laminate)


def joined(*strings):
    """Uncoupled, one after another."""
    below = np.concatenate([np.r_[string.below, 0] for string in strings])[:-1]
    above = np.concatenate([np.r_[string.above, 0] for string in strings])[:-1]
    diagonal = np.concatenate([string.diagonal for string in strings])
    return String(below, diagonal, above, np.hstack([string.weights for string in strings]))


def unions(draw):
    """A few uncoupled unknowns in each equation, which put a tuple far along the first parameter."""
    k = draw.pick(2, 2, 2, 3)
    style, strings = plain_strings(draw, k, style="opposed" if k == 2 else "ellipsoidal")
    # The oracle has to pass every branch on the way there.
    far = np.r_[draw.pick(-1, 1) * draw.between(1e2, 1e6 if k == 2 else 2e3), draw.rng.uniform(0, 60, k - 1)]
    length = 1 if draw.size == "tiny" else draw.pick(1, 2, 5)
    groups = []
    for i, string in enumerate(strings):
        weights, links = weights_of(draw, style, i, k, nodes(length)), -draw.rng.uniform(1, 9, length - 1)
        block = String(links, far @ weights + draw.rng.uniform(-20, 20, length), links, weights)
        groups.append([joined(*draw.pick((string, block), (block, string)))])
    return model_of(groups, style)


def repeated(draw):
    """Identical uncoupled copies of a string, or two halves that a barrier all but separates."""
    if draw.rng.random() < 0.6:
        copies = 2 if draw.size == "tiny" else draw.pick(2, 3, 7) if draw.size == "small" else 2
        return altered(draw, lambda string, x, i, style: joined(*[string] * copies))

    def mirror(string, x, i, style):
        link = np.r_[string.below, -draw.between(1e-6, 1), string.below[::-1]]
        diagonal = np.r_[string.diagonal, string.diagonal[::-1]]
        return String(link, diagonal, link, np.hstack([string.weights, string.weights[:, ::-1]]))

    return altered(draw, mirror)


def convection(draw):
    """Central differences of a drift, short of the cell Péclet number at which the tuples turn complex."""
    style, strings = plain_strings(draw, draw.pick(1, 2, 2, 2, 3))
    groups = []
    for string in strings:
        peclet = draw.pick(-1, 1) * min(0.8, draw.between(2, 35) / len(string.diagonal))
        groups.append([replace(string, below=string.below * (1 + peclet), above=string.above * (1 - peclet))])
    return model_of(groups, style)


def planar(draw):
    """Five-point operators on a rectangle, in one equation or in both."""
    k = draw.pick(1, 2, 2)
    style = "dominant" if k == 1 else draw.pick("dominant", "opposed")
    groups = []
    for i in range(k):
        dimensions = 2 if i == 0 else draw.pick(1, 2)
        lengths = [draw.order(3, (8, 40), (90, 200)) + axis for axis in range(dimensions)]
        weights = [weights_of(draw, style, i, k, nodes(n)) / dimensions for n in lengths]
        groups.append([string_of(draw.profile(nodes(w.shape[1] + 1)), w) for w in weights])
    return model_of(groups, style)
