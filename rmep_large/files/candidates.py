"""Decides which variables are the problem: those the user names, those with the usual names, or a matrix alone."""

import math
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path

from ..errors import InputError
from .contents import KIND
from .naming import NAMINGS, UnnamedError, find_matrices, is_matrix_name
from .nesting import as_matrix, by_name, is_full_matrix, levels, only_matrix, with_shapes
from .variable import FAULTY, NUMBERS, UNREAD, Variable, faulty, listed, looked_at

Rows = list[list[Variable]]
# In a folder, files in other formats are often exports of these, and give way to them.
_PREFERRED_FORMATS = ("matrix_market", "npz", "petsc_binary")
# A folder may hold thousands of other files, or a huge log. Looking for rivals must not outlast the reading.
_SURVEYED_FILES, _SMALL_FILE_BYTES, _BYTES_AN_ENTRY = 100, 2**20, 256


@dataclass(frozen=True)
class Chosen:
    rows: Rows
    """The matrices of each equation, not yet read; or a matrix alone."""
    notes: list[str]
    is_our_own: bool = False
    """Whether this package wrote the file, from a whole problem."""


def choose(variables: list[Variable], names: list[str]) -> Chosen:
    """The problem of one file or folder."""
    if names:
        found = [by_name(variables, name) for name in names]
        return Chosen(in_equations(found, "names in --matrices"), [])
    try:
        rows = _usually_named(variables)
    except UnnamedError as unnamed:
        return _otherwise_named(variables, unnamed)
    if any(variable.name == KIND for variable in variables):
        return Chosen(rows, [], is_our_own=True)
    return Chosen(rows, _passed_over(rows, variables))


def choose_one(variables: list[Variable], name: str) -> tuple[Variable, list[str]]:
    """The matrix of a file that stands for one, and the notes on that choice."""
    if name and [variable.name for variable in variables] != [""]:
        return by_name(variables, name), []
    matrix = only_matrix(variables)
    return matrix, _passed_over([[matrix]], _flat(levels(variables)))


def in_equations(matrices: list[Variable], what: str) -> Rows:
    k = _equations_for(len(matrices), what)
    return [matrices[i * (k + 1) : (i + 1) * (k + 1)] for i in range(k)]


def _equations_for(count: int, what: str) -> int:
    k = math.isqrt(count)
    if count not in (1, k * (k + 1)):
        raise InputError(
            f"there are {count} {what}, but a problem has 1, 2, 6, 12, … matrices: k + 1 for each of its k equations"
        )
    return k


def require_order(paths: list[Path]) -> None:
    """Refuse too few files, and A1 A2 B11 …, which is how a shell expands a pattern but not equation by equation."""
    if _equations_for(len(paths), "files") == 1 or [path.name for path in paths] != sorted(path.name for path in paths):
        return
    given = [Variable(path.name.partition(".")[0], NUMBERS, (2, 2), origin=path.name) for path in paths]
    try:
        named = [variable for row in find_matrices(given) for variable in row]
    except InputError:
        return
    if len(named) == len(given) and named != given:
        raise InputError(
            "the files are in alphabetical order, but are taken equation by equation; give their folder, or "
            + " ".join(variable.label for variable in named)
        )


def _usually_named(variables: list[Variable]) -> Rows:
    preferred = [
        v if not v.origin or v.kind == UNREAD or v.format in _PREFERRED_FORMATS else faulty(v.name, "")
        for v in variables
    ]
    with suppress(InputError):
        if preferred != variables:
            return find_matrices(preferred)
    rows = find_matrices(variables)
    (first, second, *_), *_ = rows
    if len(rows) == 1 and first.shape != second.shape and not any(letter.isdigit() for letter in first.name):
        raise UnnamedError("A and B differ in shape")  # Such as the matrix and right-hand side of a linear system.
    return rows


def _otherwise_named(variables: list[Variable], unnamed: UnnamedError) -> Chosen:
    """K and M; or the one struct that holds a problem, if no matrix is outside it; or a matrix alone."""
    top = [looked_at(v) if v.name.upper() in ("K", "M") else v for v in variables]
    if rows := _pencil(top, "K", "M") or _pencil(top, "A", "B"):
        return Chosen(rows, _passed_over(rows, top))
    found = levels(top)
    every = _flat(found)
    if not any(map(is_full_matrix, found[""])):
        inside = {name: rows for name, level in found.items() if name and (rows := _in_struct(name, level))}
        if len(inside) > 1:
            raise InputError(f"it is ambiguous: {listed(inside)} each hold a problem; choose with --matrices")
        for rows in inside.values():
            return Chosen(rows, _passed_over(rows, every))
    matrices = [variable for variable in every if is_full_matrix(variable)]
    if not matrices and sum(variable.kind == NUMBERS for variable in every) != 1:
        raise InputError(str(unnamed))
    try:
        alone = only_matrix(found[""])
    except InputError:
        if len(matrices) < 2:
            raise
        raise InputError(
            f"the names do not show which of {with_shapes(matrices)} make the problem; choose with --matrices, "
            f"or name them {NAMINGS}"
        ) from None
    notes = _passed_over([[alone]], every)
    if len(every) > 1 and not notes:
        notes = [f"{alone.label} is used alone, as an ordinary eigenproblem; --matrices chooses otherwise"]
    return Chosen([[alone]], notes)


def _flat(found: dict[str, list[Variable]]) -> list[Variable]:
    return [variable for level in found.values() for variable in level]


def _in_struct(name: str, level: list[Variable]) -> Rows:
    short = [replace(variable, name=variable.name.removeprefix(f"{name}.")) for variable in level]
    try:
        rows = _usually_named([v if is_matrix_name(v.name) else Variable(v.name, UNREAD) for v in short])
    except UnnamedError:
        rows = _pencil(short, "K", "M") or _pencil(short, "A", "B")
    except InputError as error:
        raise InputError(f"in {listed([name])}, {error}") from None
    if not any(is_full_matrix(variable) for row in rows for variable in row):
        return []  # Scalar options that happen to have these names.
    return [[replace(variable, name=f"{name}.{variable.name}") for variable in row] for row in rows]


def _pencil(variables: list[Variable], *letters: str) -> Rows:
    """The pair of these names, even if one is unfit: the other is then not to be solved alone.

    A small letter counts only on a matrix that fits, since k, m and b are everyday names for other things.
    """
    pair = []
    for letter in letters:
        named = [v for v in variables if v.name == letter or (v.name.upper() == letter and is_full_matrix(v))]
        named = [v for v in named if is_full_matrix(v)] or named[:1]
        pair.append(named)
    if all(pair) and pair[0][0].shape != pair[1][0].shape and any(named[0].name.islower() for named in pair):
        return []
    if not all(pair) or not any(is_full_matrix(named[0]) or named[0].kind == FAULTY for named in pair):
        is_all = all(pair) and len(variables) == len(letters)
        return [[as_matrix(named[0]) for named in pair]] if is_all else []
    for named in pair:
        if len(named) > 1:
            raise InputError(
                f"it is ambiguous: {named[0].label} and {named[1].label} name the same matrix; choose with --matrices"
            )
    return [[as_matrix(named[0]) for named in pair]]


def _passed_over(rows: Rows, variables: list[Variable]) -> list[str]:
    """Say which matrices are used, if others could have been meant."""
    used = [variable for row in rows for variable in row]
    labels, shapes = {(v.name, v.origin) for v in used}, {v.shape for v in used}
    others = [v for v in variables if (v.name, v.origin) not in labels]
    most_bytes = _SMALL_FILE_BYTES + _BYTES_AN_ENTRY * sum(v.entries for v in used)
    files = [v for v in others if v.origin and v.kind == UNREAD and v.entries <= most_bytes][:_SURVEYED_FILES]
    others = [looked_at(v) for v in (*(v for v in others if not v.origin or v.kind != UNREAD), *files)]
    is_scalar = not any(map(is_full_matrix, used))
    rivals = [v for v in others if is_full_matrix(v) and (is_scalar or v.shape in shapes)]
    if not rivals:
        return []
    mine, theirs = (listed(v.origin or v.name for v in part) for part in (used, rivals))
    return [f"using {mine}{' alone' * (len(used) == 1)}, and not {theirs}; --matrices chooses others"]
