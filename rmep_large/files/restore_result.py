"""Reading a saved result. The dataclass fields and their types say what to look for."""

import types
from dataclasses import MISSING, fields, is_dataclass
from typing import Any, Union, get_args, get_origin, get_type_hints

import numpy as np

from ..core.results import Minimum, Spectrum
from ..errors import InputError
from .atomic import PathLike, as_path
from .contents import ONE_DIMENSIONAL
from .formats import marked_kind, open_variables
from .result_files import KINDS, LAYOUTS
from .variable import FAULTY, NUMBERS, TEXT, Variable, damaged, shown

_CLASSES: dict[str, type] = {KINDS[kind.__name__]: kind for kind in (Spectrum, Minimum)}
# Others nest once. A file that nests deeper than this is not ours.
_DEEPEST = 8


def load_result(path: PathLike) -> Spectrum | Minimum:
    """Read a ``Spectrum`` or ``Minimum`` that was saved to ``.h5``, ``.npz`` or ``.mat``. Not collective.

    The vectors come back whole, however many ranks wrote them.

    Raises
    ------
    InputError
        If the file is missing or damaged, holds no result, or has a newer format version.
    """
    location = as_path(path)
    starts = ("rmep_", *(field.name for kind in _CLASSES.values() for field in fields(kind)))
    try:
        with open_variables(location, lambda name: name.startswith(starts)) as variables:
            kind = marked_kind(variables)
            if kind == "problem":
                raise InputError("it holds a problem, not a result; read it with load")
            if kind not in _CLASSES:
                what = f"a {shown(kind)}" if kind else "no mark of a result"
                raise InputError(f"it holds {what}; give a file from a result's save or from --out")
            result = _Stored(variables).record(_CLASSES[kind], "", 0)
            _require_consistent(result)
            return result
    except InputError:
        if location.suffix.lower() == ".csv" and location.is_file():
            raise InputError(f"{location}: a CSV file holds only the table; save to .h5, .npz or .mat") from None
        raise


class _Stored:
    def __init__(self, variables: list[Variable]) -> None:
        self._variables = {variable.name: variable for variable in variables}
        self._flat = self._read(ONE_DIMENSIONAL, TEXT).split() if ONE_DIMENSIONAL in self._variables else []

    def record(self, kind: Any, prefix: str, depth: int) -> Any:
        if depth > _DEEPEST:
            raise damaged("its results nest too deeply")
        hints, values = get_type_hints(kind), {}
        for field in fields(kind):
            name = prefix + field.name
            has_default = field.default is not MISSING or field.default_factory is not MISSING
            # A field with a default may be newer than the file.
            if field.init and field.name not in LAYOUTS.values() and (self._holds(name) or not has_default):
                values[field.name] = self._value(hints[field.name], name, depth)
        return kind(**values)

    def _holds(self, name: str) -> bool:
        return name in self._variables or any(other.startswith(f"{name}_") for other in self._variables)

    def _value(self, hint: Any, name: str, depth: int) -> Any:
        if isinstance(hint, str):  # Python 3.10 leaves a quoted name inside tuple[…] as it is.
            hint = _CLASSES[KINDS[hint]]
        if get_origin(hint) in (Union, types.UnionType):
            present = next(option for option in get_args(hint) if option is not type(None))
            return self._value(present, name, depth) if self._holds(name) else None
        if is_dataclass(hint):
            return self.record(hint, f"{name}_", depth + 1)
        if get_origin(hint) is tuple:
            count = self._value(int, f"{name}_count", depth)
            return tuple(self._value(get_args(hint)[0], f"{name}_{i + 1}", depth) for i in range(count))
        if hint is str:
            return self._read(name, TEXT)
        array = self._read(name, NUMBERS)
        if not isinstance(array, np.ndarray):
            raise damaged(f"{name} is not a dense array")
        if hint not in (bool, int, float, complex):
            return array.reshape(-1) if name in self._flat else array
        if array.size != 1 or (hint is not complex and array.imag.any()) or (hint is int and not np.isfinite(array)):
            raise damaged(f"{name} is not a single {hint.__name__}")
        return hint(array.item() if hint is complex else array.real.item())

    def _read(self, name: str, kind: str) -> Any:
        if name not in self._variables:
            raise damaged(f"{name} is missing")
        if self._variables[name].kind not in (kind, FAULTY):
            raise damaged(f"{name} is {self._variables[name].kind}, not {kind}")
        return self._variables[name].value()


def _require_consistent(result: Spectrum | Minimum) -> None:
    k = len(result.vectors)
    if isinstance(result, Spectrum):
        count = result.residuals.size
        fits = (result.values.shape, result.homogeneous.shape) == ((count, k), (count, k + 1))
        fits &= result.residuals.shape == result.errors.shape == result.converged.shape == (count,)
        fits &= all(block.shape[1:] == (count,) for block in result.vectors)
    else:
        fits = (result.value.shape, result.homogeneous.shape) == ((k,), (k + 1,))
        for other in result.others:
            _require_consistent(other)
    if not fits:
        raise damaged("the sizes of its arrays do not agree")
