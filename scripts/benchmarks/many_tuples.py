"""Windows, large counts and many parameters."""

from collections.abc import Iterator

import numpy as np
import scipy.linalg as sl
import scipy.sparse.linalg as spl
from at_scale import fine_membrane
from problems import membrane
from timing import Row, Settings, median_time, require_right, rmep

import rmep_large as rl

# The tuples of a long list that are solved again by the plain method, to check it.
_CHECKED = 40


def plain_newton(equations: list, indices: np.ndarray) -> np.ndarray:
    """Newton's method on LAPACK's eigenpair j_i of each tridiagonal T_i, from the nearest index solved before."""
    bands = [(np.array([M.diagonal() for M in terms]), terms[0].diagonal(1)) for terms in equations]
    values = np.zeros(indices.shape)
    for m, index in enumerate(indices):
        value = values[np.abs(indices[:m] - index).sum(1).argmin()] if m else values[0]
        for _ in range(100):
            planes = []
            for (diagonals, beside), j in zip(bands, index, strict=True):
                x = sl.eigh_tridiagonal(np.r_[1, -value] @ diagonals, beside, select="i", select_range=(j, j))[1][:, 0]
                planes.append(diagonals @ x**2)
                planes[-1][0] += 2 * (beside * x[1:]) @ x[:-1]
            before, value = value, np.linalg.solve(np.array(planes)[:, 1:], np.array(planes)[:, 0])
            if np.linalg.norm(value - before) <= 1e-7 * np.linalg.norm(value):
                break
        values[m] = value
    return values


def _check(equations: list, values: np.ndarray, indices: np.ndarray, who: str) -> None:
    some = slice(None, None, 1 + len(values) // _CHECKED)
    require_right(values[some], plain_newton(equations, indices[some]), 1e-6, who)
    if len(np.unique(indices, axis=0)) < len(indices):
        raise SystemExit(f"{who} gave an index twice")


def windows(settings: Settings) -> Iterator[Row]:
    """Many tuples of definite problems. The plain method is given their multi-indices, which we must find."""
    scale = 20 if settings.quick else 1
    strings, ten = membrane(2000 // scale, sparse=True), rl.gallery.klein(10, 1000 // scale).equations
    for name, equations, count in (("Membrane", strings, 1000 // scale), ("Ten parameters", ten, 10)):
        problem, target = rl.Problem(equations), (*[None] * (len(equations) - 1), "lowest")
        ours, found = median_time(lambda p=problem, c=count, t=target: rl.eigs(p, c, t), settings.repeats)
        theirs, values = median_time(lambda e=equations, f=found: plain_newton(e, f.indices), 1, False)
        require_right(found.values, values, 1e-6, name)
        yield Row(f"{name}, {count} tuples, n = {problem.shapes[0][1]}", ours, "plain Newton", theirs)
    few, many = (
        median_time(lambda c=count: rl.eigs(rl.Problem(strings), c, (None, 0), vectors=False), 1, False)
        for count in (1000 // scale, 10_000 // scale)
    )
    _check(strings, many[1].values, many[1].indices, "ten times the tuples")
    yield Row(f"Membrane, {len(few[1])} tuples", few[0], "ten times as many", many[0])

    ((A, B),) = rl.gallery.klein(1, 20_000 // scale).equations
    ours, found = median_time(lambda: rl.eigs(rl.Problem([[A, B]]), 100, 0), settings.repeats)
    theirs, (values, _) = median_time(lambda: spl.eigsh(A.tocsc(), 100, B.tocsc(), sigma=0), settings.repeats)
    require_right(found.values, values[:, None], 1e-6, "eigs or eigsh")
    yield Row(f"One pencil, 100 eigenvalues, n = {A.shape[0]}", ours, "SciPy's eigsh", theirs)

    strings = membrane(10_000 // scale, sparse=True)
    (edge, _), (deep, found) = (
        median_time(lambda t=level: rl.eigs(rl.Problem(strings), 6, (None, t)), settings.repeats)
        for level in (0, 1e5 / scale)
    )
    _check(strings, found.values, found.indices, "the interior")
    depth = rl.count_within(rl.Problem(strings), (None, 0), 1e5 / scale)
    yield Row(f"Six tuples, {depth} deep", deep, "six at the edge", edge)

    window = fine_membrane(20_000 // scale), "--target", "any,0", "--radius", 2e4 / scale
    one, two = (rmep("eigs", *window, ranks=size) for size in (1, 2))
    require_right(two["values"], one["values"], 1e-7, "one rank or two")
    yield Row(f"A window of {len(one['values'])} tuples, two ranks", two["seconds"], "one rank", one["seconds"])


def lowest(settings: Settings) -> Iterator[Row]:
    """The membrane's hundred thousand lowest tuples, values only, on two ranks."""
    n, count = (200, 100) if settings.quick else (5000, 100_000)
    answer = rmep("eigs", fine_membrane(n), "--count", count, "--target", "any,lowest", ranks=2)
    if (answer["certificate"], len(answer["values"])) != ("proof", count):
        raise SystemExit(f"{len(answer['values'])} tuples, with the certificate {answer['certificate']}")
    _check(membrane(n, sparse=True, alpha=4.0), answer["values"], np.array(answer["indices"]), "the lowest")
    yield Row(f"The lowest {count} tuples, n = {n}", answer["seconds"])
    yield Row(f"The lowest {count} tuples, peak memory of a rank", answer["peak"], unit="GB")
