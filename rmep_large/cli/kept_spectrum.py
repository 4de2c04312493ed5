"""``rmep eig --checkpoint``. The solve is one LAPACK call with no state to save, so what is kept is its result."""

import json
from collections.abc import Callable
from dataclasses import asdict, fields

from ..core.problem import Problem
from ..core.results import PER_TUPLE, Info, Spectrum
from ..core.run import Run
from ..parallel.ranks import Ranks
from ..solve.session import checkpoint_path, open_checkpoint

_METHOD = "eig"


def kept(solve: Callable[[], Spectrum], name: str, problem: Problem, seed: int, ranks: Ranks) -> Spectrum:
    """The spectrum in the checkpoint if there is one; otherwise solve, and put it there. Collective."""
    path = checkpoint_path(name)
    assert path is not None
    run = Run(ranks, seed=seed, arguments="eig (all tuples)")
    checkpoint = open_checkpoint(path, problem, run, interval=0, received=set())
    if (state := checkpoint.load(_METHOD)) is None:
        spectrum = solve()
        arrays = {key: getattr(spectrum, key) for key in PER_TUPLE}
        vectors = {f"vectors {i}": x for i, x in enumerate(spectrum.vectors)}
        checkpoint.save(_METHOD, arrays | vectors | {"info": json.dumps(asdict(spectrum.info))})
        return spectrum
    saved = json.loads(state.small["info"])
    saved["notes"] = (*saved["notes"], f"read from the checkpoint {path}; the ranks and seconds are the first run's")
    return Spectrum(
        vectors=tuple(state.small[f"vectors {i}"] for i in range(problem.k)),
        info=Info(**{field.name: saved[field.name] for field in fields(Info) if field.name in saved}),
        **{key: state.small[key] for key in PER_TUPLE},
    )
