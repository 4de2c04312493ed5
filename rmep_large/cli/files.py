"""The files that a command names: the problem, and where the result goes."""

import os
import re
from pathlib import Path

from ..core.problem import Problem
from ..core.results import Minimum, Spectrum
from ..errors import InputError
from ..files.atomic import as_path
from ..files.stored_results import check_result_path
from ..parallel.ranks import Ranks

GALLERY = "gallery:"
# In a problem's folder, files named like A1.npz or B12.npz are its matrices.
_MATRIX_FILE = re.compile(r"[a-d][\d_]*\..*", re.IGNORECASE)


def open_problem(name: str, ranks: Ranks) -> Problem:
    """The problem in a file or folder, or the gallery's. Collective."""
    with ranks.together():
        if name.startswith(GALLERY):
            from ..gallery.registry import build

            problem = build(name)
        else:
            from ..files import load

            _suggest_gallery(name)
            problem = load(name)
        _ = problem.equations  # Raises what making the problem held back.
    return problem


def _suggest_gallery(name: str) -> None:
    stem = name.partition(",")[0]
    if stem.isidentifier() and not os.path.exists(name):
        from ..gallery.registry import entries

        if any(entry.name == stem for entry in entries()):
            raise InputError(f"there is no file {name}; for the gallery's problem, write {GALLERY}{name}")


def check_destination(out: str, problem: str, checkpoint: str | None) -> None:
    """Refuse before the solve an ``--out`` that cannot be written, or would destroy an input. Not collective."""
    destination = as_path(out)
    if checkpoint and _same_file(destination, as_path(checkpoint)):
        raise InputError(f"--out and --checkpoint both name {out}; give each its own file")
    if not problem.startswith(GALLERY):
        source = as_path(problem)
        inside = _same_file(destination.parent, source) and _MATRIX_FILE.fullmatch(destination.name)
        if inside or _same_file(destination, source):
            raise InputError(f"--out {out} would overwrite the problem; name another file")
    check_result_path(out)


def _same_file(first: Path, second: Path) -> bool:
    try:
        return first.samefile(second)
    except OSError:
        return os.path.realpath(first) == os.path.realpath(second)


def write_result(result: Spectrum | Minimum, out: str, ranks: Ranks) -> None:
    """Collective. Whole vectors are written by one rank, and spread ones by all."""
    with ranks.together():
        if result.layout is not None or ranks.rank == 0:
            result.save(out)
