"""``rmep eig --checkpoint``. The solve is one LAPACK call with no state to save, so what is kept is its result."""

import json
from collections.abc import Callable
from dataclasses import replace
from typing import Any

from ..core.problem import Problem
from ..core.results import Spectrum
from ..core.run import Run
from ..files.serializer import flatten, restore
from ..files.variable import in_memory
from ..parallel.ranks import Ranks
from ..solve.session import checkpoint_path, open_checkpoint

_METHOD = "spectrum"
_FORMER_METHOD = "eig"


def kept(solve: Callable[[], Spectrum], name: str, problem: Problem, seed: int, ranks: Ranks) -> Spectrum:
    """The spectrum in the checkpoint if there is one; otherwise solve, and put it there. Collective."""
    path = checkpoint_path(name)
    assert path is not None
    run = Run(ranks, seed=seed, arguments="eig (all tuples)")
    checkpoint = open_checkpoint(path, problem, run, interval=0, received=set())
    if state := checkpoint.load(_METHOD):
        values = state.small
    elif state := checkpoint.load(_FORMER_METHOD):
        values = _renamed(state.small, problem.k)
    else:
        spectrum = solve()
        checkpoint.save(_METHOD, flatten(spectrum, Spectrum))
        return spectrum
    spectrum = restore(Spectrum, {key: in_memory(key, value) for key, value in values.items()})
    note = f"read from the checkpoint {path}; the ranks and seconds are the first run's"
    return replace(spectrum, info=replace(spectrum.info, notes=(*spectrum.info.notes, note)))


def _renamed(former: dict[str, Any], k: int) -> dict[str, Any]:
    """The serializer's names for a state that holds its info as JSON, and counts its vectors from 0."""
    info = json.loads(former["info"])
    values = former | {f"info_{key}": value for key, value in info.items()}
    for key, items in (("vectors", [former[f"vectors {i}"] for i in range(k)]), ("info_notes", info["notes"])):
        values |= {f"{key}_count": len(items)} | {f"{key}_{i}": item for i, item in enumerate(items, 1)}
    return values
