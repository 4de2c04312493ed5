"""Checks that the ranks of a call, or a call and its checkpoint, mean the same problem and the same arguments."""

import socket
from collections.abc import Mapping
from dataclasses import asdict
from typing import Any

from ..core.fingerprint import Fingerprint, fingerprint, local_fingerprint, storage_of
from ..core.problem import Problem, named_matrices
from ..errors import InputError
from ..parallel.ranks import Ranks

_REMEDY = (
    "All ranks of a call must pass the same problem and arguments; seed any random numbers that build them. "
    "To solve separate problems side by side, give each its own comm, such as MPI.COMM_SELF."
)


def require_same_arguments(arguments: Mapping[str, str], ranks: Ranks) -> int:
    """Refuse arguments that differ among the ranks, and count the ranks on this node. Collective."""
    host = socket.gethostname()
    calls = ranks.gather((arguments, host))
    first = calls[0][0]
    for rank, (other, _) in enumerate(calls):
        for name, text in other.items():
            if text != first.get(name):
                raise InputError(
                    f"the ranks were given different {name}: {first.get(name)} on rank 0, but {text} on rank {rank}. "
                    + _REMEDY
                )
    return sum(other == host for _, other in calls)


def require_same_problem(problem: Problem, ranks: Ranks) -> None:
    """Refuse problems that differ among the ranks. Collective."""
    if ranks.size == 1:
        return
    own = local_fingerprint(problem)
    storage = {name: storage_of(matrix) for name, matrix in named_matrices(problem)}
    first, first_storage = ranks.broadcast((own, storage))
    difference = first.difference(own) or next(
        (
            f"its {name} is {kind}, not {first_storage[name]}"
            for name, kind in storage.items()
            if kind != first_storage[name]
        ),
        "",
    )
    for rank, fault in enumerate(ranks.gather(difference)):
        if fault:
            raise InputError(f"rank {rank} was given a different problem from rank 0: {fault}. {_REMEDY}")


def identity_of(problem: Problem, arguments: str, seed: int, ranks: Ranks) -> dict[str, Any]:
    """What a checkpoint records of the run that made it. Collective."""
    record = asdict(fingerprint(problem, ranks))
    return {"problem": record, "source": problem.source, "arguments": arguments, "seed": seed}


def mismatch(own: dict[str, Any], saved: dict[str, Any]) -> str:
    """Why a run cannot resume from a checkpoint of that identity; empty if it can."""
    if difference := Fingerprint(**own["problem"]).difference(Fingerprint(**saved["problem"])):
        source = f" ({saved['source']})" if saved["source"] else ""
        return f"belongs to another problem{source}: {difference}"
    if saved["arguments"] != own["arguments"]:
        return f"was made with other arguments: {saved['arguments']}, where this run has {own['arguments']}"
    if saved["seed"] != own["seed"]:
        return f"was made with seed {saved['seed']}, where this run has {own['seed']}"
    return ""
