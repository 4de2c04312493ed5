"""Results as text. A tuple's entries are printed in the form that --target and --start accept."""

import numpy as np

from ..arrays import Array
from ..core.results import Info, Minimum, Spectrum
from .console import columns, counted
from .records import Tally

# Two more than the default tolerance vouches for; --json and --out hold all of them.
DIGITS = 12


def of_result(result: Spectrum | Minimum | Tally) -> str:
    if isinstance(result, Tally):
        return f"{result.count}\n\n{_summary(result.info)}"
    body = _of_spectrum(result) if isinstance(result, Spectrum) else _of_minimum(result)
    return f"{body}\n\n{_summary(result.info)}"


def _of_spectrum(spectrum: Spectrum) -> str:
    if not len(spectrum):
        return "no tuples were found"
    figures = {"residual": [f"{x:.1e}" for x in spectrum.residuals], "error": [f"{x:.1e}" for x in spectrum.errors]}
    if spectrum.indices is not None:
        figures["index"] = [",".join(map(str, index)) for index in spectrum.indices.tolist()]
    return _table(spectrum.values, spectrum.homogeneous, figures, spectrum.converged)


def _of_minimum(lowest: Minimum) -> str:
    minima = (lowest, *lowest.others)
    figures = {"theta": [f"{minimum.theta:.{DIGITS}g}" for minimum in minima]} | {
        name: [f"{getattr(minimum, name):.1e}" for minimum in minima] for name in ("kkt", "residual", "error")
    }
    values, homogeneous, converged = (
        np.array([getattr(minimum, name) for minimum in minima]) for name in ("value", "homogeneous", "converged")
    )
    return _table(values, homogeneous, figures, converged)


def _table(values: Array, homogeneous: Array, figures: dict[str, list[str]], converged: Array) -> str:
    parameters = {f"lambda_{s + 1}": _entries(values, s) for s in range(values.shape[1])}
    table = {"#": [str(j + 1) for j in range(len(values))]} | parameters | figures
    table[""] = [_remark(*row) for row in zip(values, homogeneous, converged, strict=True)]
    return columns([list(table), *zip(*table.values(), strict=True)], ">" * (len(table) - 1) + "<")


def _entries(values: Array, s: int) -> list[str]:
    """One parameter of each tuple, without imaginary parts if none reaches the printed digits."""
    column = values[:, s]
    finite = column[np.isfinite(column)]
    real = bool((abs(finite.imag) <= 10.0**-DIGITS * abs(finite)).all())
    return [number(z.real if real or not np.isfinite(z) else z) for z in column]


def number(z: complex, digits: int = DIGITS) -> str:
    text = f"{z.real + 0.0:.{digits}g}"
    return f"{text}{z.imag + 0.0:+.{digits}g}i" if isinstance(z, complex) else text


def _remark(value: Array, homogeneous: Array, converged: bool) -> str:
    remarks = [] if converged else ["not converged"]
    if np.isinf(value).any():
        direction = homogeneous[1:] if homogeneous[1:].imag.any() else homogeneous[1:].real
        remarks.append(f"at infinity, towards {','.join(number(alpha, 6) for alpha in direction)}")
    return "; ".join(remarks)


def _summary(info: Info) -> str:
    parts = [
        f"method {info.method}",
        f"back end {info.backend}",
        *([f"reduction {info.reduction}"] if info.reduction != "none" else []),
        f"certificate {info.certificate}",
        counted(info.ranks, "rank"),
        *([counted(info.iterations, "iteration")] if info.iterations else []),
        f"{info.seconds:.3g} s" if info.seconds < 100 else f"{info.seconds:,.0f} s",
    ]
    return ", ".join(parts)
