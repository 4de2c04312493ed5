"""The table of a result as CSV: one tuple a row, numbers only, with digits enough to read back exactly."""

import csv
from pathlib import Path
from typing import Any


def write_table(path: Path, result: Any, kind: str) -> None:
    if kind == "spectrum":
        k, figures = result.values.shape[1], ["residual", "error"]
        rows = list(zip(result.values, result.converged, result.residuals, result.errors, strict=True))
    else:
        k, figures = len(result.value), ["theta", "kkt", "residual", "error"]
        rows = [
            (minimum.value, minimum.converged, *(getattr(minimum, name) for name in figures))
            for minimum in (result, *result.others)
        ]
    parts = [f"lambda{s + 1}_{part}" for s in range(k) for part in ("real", "imag")]
    with open(path, "w", newline="", encoding="ascii") as file:
        table = csv.writer(file, lineterminator="\n")
        table.writerow([*parts, *figures, "converged"])
        for value, converged, *numbers in rows:
            pairs = [part for entry in value for part in (entry.real, entry.imag)]
            table.writerow([*(repr(float(number)) for number in (*pairs, *numbers)), int(bool(converged))])
