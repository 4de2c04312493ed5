"""The numbered requests, each rebuilt from its number and the campaign's seed, with its true tuples."""

import hashlib
import math
import os
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np

from . import definite, disguises, elements, general
from .model import EPS, SIZES, Aim, Draw, Unsure

TOTAL = 1015
# Hermitian and definite, at least after a diagonal scaling.
DEFINITE = (
    definite.smooth,
    definite.many_parameters,
    definite.wells,
    definite.heavy_spots,
    definite.layers,
    definite.unions,
    definite.repeated,
    definite.convection,
    definite.planar,
    disguises.scaled,
    general.definite_dense,
    elements.penalties,
    elements.rigid_bodies,
    elements.graded,
    elements.singular_mass,
    elements.symmetric_bodies,
)
OTHERS = (
    disguises.disguised,
    disguises.consistent_rows,
    general.noisy_rows,
    general.random_dense,
    general.triangular,
    general.absorbing,
    general.absorbing_planar,
    general.collocation,
    general.boundary_rows,
)
FAMILIES = {family.__name__: family for family in (*DEFINITE, *OTHERS)}
# The requests go round this list. Its length, 29, is prime, so that a stride visits every family.
ROUND = (*FAMILIES, "disguised", "triangular", "absorbing", "disguised")
EVERY_LARGE = 23
ATTEMPTS = 8


@dataclass(frozen=True)
class Request:
    number: int
    family: str
    equations: list
    count: int
    target: tuple | None
    method: str
    note: str
    tuples: np.ndarray
    """All that are among the ``count`` nearest or tie with the last of them, and perhaps some further ones."""
    accuracy: np.ndarray
    attempt: int
    """How many draws before this one were not well posed."""

    @property
    def aim(self):
        entries = self.target or (0,) * len(self.equations)
        return Aim(np.array([entry or 0 for entry in entries]), np.array([entry is not None for entry in entries]))

    def __str__(self):
        shapes = ", ".join(str(n) if m == n else f"{m}×{n}" for m, n in (terms[0].shape for terms in self.equations))
        target = self.target and f"({', '.join('any' if entry is None else f'{entry:.6g}' for entry in self.target)})"
        return f"{self.note}; n = {shapes}; count {self.count}; target {target}; {self.method}"


def family_of(number):
    return ROUND[number % len(ROUND)]


def build(number, seed=0, size=None, folder=None):
    """The request of this number. What the oracle found is kept in ``folder``, if one is given."""
    size = size or ("large" if number % EVERY_LARGE == EVERY_LARGE - 1 else "small")
    path = folder and Path(folder) / source_digest() / f"{seed}-{size}-{number}.npz"
    if path and path.exists():
        with np.load(path, allow_pickle=False) as stored:
            facts = dict(stored)
        draw, model = drawn(number, seed, size, int(facts["attempt"]))
    else:
        draw, model, facts = well_posed(number, seed, size)
        if path:
            store(path, facts)
    point, given, place = facts["point"], facts["given"], str(facts["place"])
    equations, tuples, accuracy = sheared(draw, model.equations, given, facts["tuples"], facts["accuracy"])
    entries = [complex(entry) if entry.imag else float(entry.real) for entry in point]
    target = None if place == "no target" else tuple(e if g else None for e, g in zip(entries, given, strict=True))
    note = ", ".join(filter(None, (model.note, place)))
    count, method = int(facts["count"]), method_for(draw, equations)
    return Request(
        number, family_of(number), equations, count, target, method, note, tuples, accuracy, int(facts["attempt"])
    )


def drawn(number, seed, size, attempt):
    """The model, and a stream for the choices that come after the oracle's work."""
    first, last = (Draw(np.random.default_rng([seed, number, SIZES.index(size), attempt, j]), size) for j in range(2))
    return last, FAMILIES[family_of(number)](first)


def well_posed(number, seed, size):
    """The first draw whose oracle is sure. The solver has no say in which that is."""
    reasons = []
    for attempt in range(ATTEMPTS):
        later, model = drawn(number, seed, size, attempt)
        draw = Draw(np.random.default_rng([seed, number, SIZES.index(size), attempt, 2]), size)
        try:
            place, aim = aim_for(draw, model.oracle)
            count = count_for(draw, model.oracle)
            tuples, accuracy = model.oracle.nearest(aim, count)
        except Unsure as reason:
            reasons.append(str(reason))
            continue
        accuracy = model.rounding * accuracy + 8 * EPS * np.linalg.norm(tuples, axis=1)
        facts = {"attempt": attempt, "place": place, "point": aim.point, "given": aim.given, "count": count}
        return later, model, facts | {"tuples": tuples, "accuracy": accuracy}
    raise Unsure(f"request {number} has no well-posed draw: {'; '.join(reasons)}")


def aim_for(draw, oracle):
    k = oracle.k
    place = draw.pick("no target", "zero", "zero", "edge", "interior", "interior", "outside", "complex", "on a tuple")
    if place == "no target":
        return place, Aim(np.zeros(k), np.ones(k, bool))
    entries = np.arange(k)
    some = draw.rng.permutation(k) < draw.rng.integers(1, max(2, k))
    given = oracle.allowed(
        draw.pick(entries >= 0, entries >= 0, entries == 0, entries == k - 1, entries == k - 1, some)
    )
    if place == "zero":
        return place, Aim(np.zeros(k), given)
    point = oracle.landmark(draw.rng, given, inside=place not in ("edge", "outside"))
    length = max(1, np.linalg.norm(point))
    # Rounding leaves a real tuple with an imaginary part that no user would type.
    point = point.real if np.abs(point.imag).max() <= 1e-10 * length else point
    if place == "outside":
        point = point - length * draw.between(1, 30)
    elif place == "complex":
        point = point + length * draw.between(0.01, 0.5) * 1j * draw.rng.uniform(-1, 1, k)
    elif place != "on a tuple":
        point = point + length * draw.rng.uniform(-0.05, 0.05, k)
    return place, Aim(point, given)


def count_for(draw, oracle):
    if draw.size != "small":
        count = draw.pick(1, 4, 6, 8)
    elif draw.rng.random() < 0.04:
        count = draw.pick(100, 150, 200, 300) if oracle.k <= 3 else 100
    else:
        count = draw.pick(1, 2, 3, 6, 6, 6, 10, 10, 15, 24, 40)
    return min(count, max(1, 3 * oracle.total // 4))


def method_for(draw, equations):
    """Mostly ``auto``; otherwise a method that the manual calls affordable at this size."""
    orders = [terms[0].shape[1] for terms in equations]
    size, methods = math.prod(orders), []
    if size <= 500:
        methods += ["dense"]
    if size <= (10_000 if len(orders) == 2 else 800):
        methods += ["krylov-schur"] * 2
    if size <= 800 and len(orders) <= 2:
        methods += ["jacobi-davidson"]
    if min(orders) >= 30:
        methods += ["subspace"] * 2
    return draw.pick(*methods) if methods and draw.rng.random() < 0.15 and draw.size != "quick" else "auto"


def sheared(draw, equations, given, tuples, accuracy):
    """Sometimes add a multiple of a given parameter to a free one. Distances stay, but weights may change sign."""
    square = all(terms[0].shape[0] == terms[0].shape[1] for terms in equations)  # A truncated SVD would change.
    if given.all() or not square or draw.rng.random() > 0.3:
        return equations, tuples, accuracy
    free, fixed = draw.pick(*np.flatnonzero(~given)), draw.pick(*np.flatnonzero(given))
    slope = draw.rng.uniform(-1.2, 1.2)
    equations, tuples = [list(terms) for terms in equations], tuples.copy()
    for terms in equations:
        terms[1 + fixed] = terms[1 + fixed] - slope * terms[1 + free]
    tuples[:, free] += slope * tuples[:, fixed]
    return equations, tuples, 3 * accuracy


@cache
def source_digest():
    """Changes with the generators and oracles, so that nothing stale is read."""
    judging = {"judge", "runner", "trial"}
    sources = sorted(path for path in Path(__file__).parent.glob("*.py") if path.stem not in judging)
    return hashlib.sha256(np.__version__.encode() + b"".join(map(Path.read_bytes, sources))).hexdigest()[:12]


def store(path, facts):
    path.parent.mkdir(parents=True, exist_ok=True)
    unfinished = path.with_suffix(f".{os.getpid()}.npz")
    np.savez(unfinished, **facts)
    unfinished.replace(path)
