"""Size, ranks, memory and messages. Each run is a process of its own."""

import json
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

from problems import COUNT, membrane, membrane_tuples
from timing import Row, Settings, launch, median_time, require_right, rmep

import rmep_large as rl
from tests.launch import RMEP

LOWEST = ("--count", COUNT, "--target", "any,0")


def fine_membrane(n: int) -> str:
    return f"gallery:mathieu,scheme=fd,n={n}"


def _solve(command: str, source: str, *arguments: object, ranks: int = 1) -> dict:
    answer = rmep(command, source, *arguments, ranks=ranks)
    if command == "eigs":
        require_right(answer["values"], membrane_tuples(4.0), 1e-4, source)
    else:
        require_right(answer["value"][None], rl.gallery.build(source).value[None], 1e-5, source)
    return answer


def _planted(n: int) -> tuple:
    source = f"gallery:planted,n={n}"
    return (
        "alternate",
        source,
        "--start",
        ",".join(str(entry + 0.1).strip("()") for entry in rl.gallery.build(source).value),
    )


def ranks(settings: Settings) -> Iterator[Row]:
    """Two ranks against one, for each distributed method."""
    dense, sparse, banded = (50, 10**4, 2000) if settings.quick else (600, 500_000, 300_000)
    with tempfile.TemporaryDirectory() as folder:
        paths = {n: str(Path(folder) / f"{n}.h5") for n in (dense, dense // 2 + 25)}
        for n, path in paths.items():
            rl.save(path, rl.Problem(membrane(n, alpha=4.0)))
        cases = {
            f"Subspace, n = {sparse}": ("eigs", fine_membrane(sparse), *LOWEST, "--method", "subspace"),
            f"By index, n = {sparse}": ("eigs", fine_membrane(sparse), *LOWEST, "--method", "by-index"),
            f"Alternating, n = {banded}": _planted(banded),
        }
        for (n, path), method in zip(paths.items(), ("krylov-schur", "jacobi-davidson"), strict=False):
            cases[f"{method.title().replace('-', '–')}, n = {n}"] = ("eigs", path, *LOWEST, "--method", method)
        for name, call in cases.items():
            one, two = (_solve(*call, ranks=size) for size in (1, 2))
            yield Row(f"{name}, two ranks", two["seconds"], "one rank", one["seconds"])
            yield Row(f"{name}, two ranks, memory of the larger", two["peak"], "one rank", one["peak"], "GB")


def memory(settings: Settings) -> Iterator[Row]:
    """Time and peak memory as n grows, beside what ``rmep info`` forecasts."""
    with tempfile.TemporaryDirectory() as folder:
        cases = [
            (f"{method.capitalize()}, n = {n}", fine_membrane(n), method)
            for n in ((10**4,) if settings.quick else (10**5, 10**6))
            for method in ("subspace", "by-index")[settings.quick :]
        ]
        for n, method in () if settings.quick else ((1000, "krylov-schur"), (50, "dense")):
            rl.save(path := str(Path(folder) / f"{n}.h5"), rl.Problem(membrane(n, alpha=4.0)))
            cases.append((f"{method.title().replace('-', '–')}, n = {n}", path, method))
        for name, source, method in cases:
            answer, forecast = (
                _solve("eigs", source, *LOWEST, "--method", method),
                rmep("info", source, *LOWEST, "--method", method),
            )
            yield Row(name, answer["seconds"])
            yield Row(f"{name}, peak memory", answer["peak"], "forecast", forecast["peak_bytes"] / 1e9, "GB")
    source = f"gallery:rectangles,side={20 if settings.quick else 400}"
    answer, forecast = (rmep(command, source, "--count", COUNT, "--target", "0,any") for command in ("eigs", "info"))
    require_right(answer["values"], rl.gallery.build(source).exact(COUNT), 1e-7, source)
    yield Row(f"Subspace, 2-D, n = {forecast['shapes'][0][1]}", answer["seconds"])
    yield Row("Subspace, 2-D, peak memory", answer["peak"], "forecast", forecast["peak_bytes"] / 1e9, "GB")
    yield Row(
        "rmep --help",
        median_time(lambda: subprocess.run([RMEP, "--help"], stdout=subprocess.DEVNULL, check=True), settings.repeats)[
            0
        ],
    )


def banded(settings: Settings) -> Iterator[Row]:
    """The alternating scheme at a million columns."""
    n = 2000 if settings.quick else 10**6
    answer = _solve(*_planted(n))
    yield Row(f"Alternating, n = {n}, {answer['factorizations']} factorizations", answer["seconds"])
    yield Row(f"Alternating, n = {n}, peak memory", answer["peak"], unit="GB")


def messages(settings: Settings) -> Iterator[Row]:
    """Our own collective calls, their bytes, and memory, on the busiest rank. Ranks may outnumber cores."""
    for method in ("subspace", "krylov-schur", "jacobi-davidson", "alternate"):
        for size in (2,) if settings.quick else (1, 2, 4, 8, 16):
            output, _ = launch(
                [sys.executable, Path(__file__).with_name("count_messages.py"), method, 0.02 if settings.quick else 1],
                size,
            )
            counts = json.loads(output)
            name = f"{method}, {counts['problem']}, {size} ranks"
            if size > 1:
                yield Row(f"{name}: collective calls", counts["calls"], unit="calls")
                yield Row(f"{name}: sent", counts["bytes"] / 1e6, unit="MB")
            yield Row(f"{name}: memory gained", counts["memory"] / 1e6, unit="MB")
