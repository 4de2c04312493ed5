"""A seeded family of problems with known spectra, on which a search for the nearest tuples could miss one."""

from dataclasses import dataclass

import numpy as np

from tests import known


@dataclass(frozen=True)
class Case:
    name: str
    equations: list
    exact: np.ndarray
    target: tuple
    count: int


def planes(rng, k, real, copies=1, spread=0.0, on_tuple=False, partial=False):
    """Tuples all over the space, so that every target is an interior one."""
    copies = min(copies, 5 - k)
    sizes = rng.integers(*((60, 120) if partial else (200, 600) if k == 2 else (40, 90)), k)
    equations, exact = known.crossing_planes(int(rng.integers(2**31)), sizes, real, copies=copies, spread=spread)
    target = list(0.4 * known.normal(rng, k, real))
    if on_tuple:
        target = list(known.closest(exact, target, 1)[0])
    if partial:
        target[rng.integers(k)] = None
    return equations, exact, target


def strings(rng, k, real, interior=False, partial=False, neumann=False):
    """Differential operators. Equal sizes and symmetric weights make tuples share entries and distances."""
    symmetric = rng.random() < 0.5
    sizes = np.full(k, rng.integers(500, 3000)) if symmetric else rng.integers(500, 3000, k)
    # Each row of the inverse of these is positive in the first entry, so λ_1 grows with every mode.
    inverse = np.vstack([np.ones(k), np.linalg.svd(np.ones((1, k)))[2][1:]]) / k
    if not symmetric:
        inverse = inverse * rng.uniform(0.7, 1.3, (k, k))
    weights = np.linalg.inv(inverse) * (1 if real else np.exp(0.3j * rng.uniform(-1, 1, (k, 1))))
    equations, exact = known.strings(sizes, weights, neumann, modes=150 if k == 2 else 50)
    target = [0.0] * k
    if interior:
        lowest = exact[np.argsort(np.abs(exact[:, 0]))[: 400 if k == 2 else 150]]
        target = lowest[rng.integers(len(lowest))] + 3 * rng.standard_normal(k)
        target = list(target.real if real else target)
    return equations, exact, [target[0], *([None] * (k - 1) if partial else target[1:])]


KINDS = [
    (planes, {}),
    (planes, {"copies": 3}),
    (planes, {"copies": 3, "spread": 1e-5}),
    (planes, {"on_tuple": True}),
    (planes, {"partial": True}),
    (strings, {}),
    (strings, {"interior": True}),
    (strings, {"partial": True}),
    (strings, {"partial": True, "interior": True}),
    (strings, {"partial": True, "neumann": True}),
]


def case(seed):
    """Every forty seeds run through each kind, real and complex, with k = 2 and 3."""
    rng = np.random.default_rng(seed)
    build, options = KINDS[seed % len(KINDS)]
    real, k = bool(seed // len(KINDS) % 2), 2 + seed // (2 * len(KINDS)) % 2
    if build is planes and options.get("partial"):
        k = 2  # With k = 3 these tuples lie anywhere along the free parameter, and N is beyond a complete search.
    equations, exact, target = build(rng, k, real, **options)
    name = " ".join([build.__name__, f"k={k}", "real" if real else "complex", *options])
    return Case(name, equations, exact, tuple(target), int(rng.integers(1, 16)))
