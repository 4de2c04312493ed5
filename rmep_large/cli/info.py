"""``rmep info``: a problem's sizes, and what ``eigs`` would do with it. No row of a lazy matrix is built."""

import time
from argparse import Namespace
from typing import Any

import numpy as np

from ..core.matrices import LazyRows, Matrix, is_real, stored_entries
from ..core.problem import named_matrices
from ..linalg import petsc
from ..parallel.memory import available_bytes, format_bytes
from ..parallel.ranks import Ranks
from ..solve.forecast import forecast
from . import files, records
from .arguments import COUNT
from .console import DONE, Console, columns, counted


def run(arguments: Namespace, ranks: Ranks, console: Console) -> int:
    problem = files.open_problem(arguments.problem, ranks)
    began = time.perf_counter()
    size = arguments.ranks or ranks.size
    count = arguments.count or min(COUNT, problem.size)
    plan = forecast(problem, count, arguments.target, arguments.method, size)
    record = {
        "source": problem.source or arguments.problem,
        "k": problem.k,
        "shapes": problem.shapes,
        "tuples": problem.size,
        "matrices": [_of_matrix(name, matrix) for name, matrix in named_matrices(problem)],
        "count": count,
        "method": plan.method,
        "reason": plan.reason,
        "reduction": plan.reduction,
        "backend": "slepc" if petsc.is_installed() else "scipy",
        "ranks": size,
        "peak_bytes": plan.peak_bytes,
        "available_bytes": available_bytes(),
        "seconds": time.perf_counter() - began,
    }
    if arguments.json:
        console.show_json(records.plain(record))
    else:
        console.show(_as_text(record))
    return DONE


def _of_matrix(name: str, matrix: Matrix) -> dict[str, Any]:
    lazy = isinstance(matrix, LazyRows)
    return {
        "name": name,
        "shape": matrix.shape,
        "storage": "dense" if isinstance(matrix, np.ndarray) else "sparse, by rows" if lazy else "sparse",
        "real": is_real(matrix),
        "entries": stored_entries(matrix),
    }


def _as_text(record: dict[str, Any]) -> str:
    matrices = [("matrix", "rows", "columns", "entries", "a row", "storage")]
    for matrix in record["matrices"]:
        (m, n), entries = matrix["shape"], matrix["entries"]
        storage = f"{'real' if matrix['real'] else 'complex'} {matrix['storage']}"
        matrices.append((matrix["name"], f"{m:,}", f"{n:,}", f"{entries:,}", f"{entries / m:,.1f}", storage))
    memory = f"{format_bytes(record['peak_bytes'])} a rank at the peak"
    plan = [
        ("method", f"{record['method']}: {record['reason']}"),
        ("reduction", record["reduction"]),
        ("back end", record["backend"]),
        ("memory", f"{memory}; this machine has {format_bytes(record['available_bytes'])} free"),
    ]
    return "\n\n".join(
        [
            f"{record['source']}\n{counted(record['k'], 'parameter')}, {counted(record['tuples'], 'tuple')}",
            columns(matrices, "<>>>><"),
            f"For {counted(record['count'], 'tuple')} on {counted(record['ranks'], 'rank')}:\n{columns(plan, '<<')}",
        ]
    )
