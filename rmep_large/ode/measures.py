"""How well functions satisfy one differential equation, and how often they cross zero."""

from dataclasses import dataclass

import numpy as np

from ..arrays import Array
from .differential_equation import Equation, conditions, length, sample_without_poles
from .space import Samples, Space

# Signs are not read where a function is below this share of its peak: a solver's vectors are no more accurate.
_SIGN_FLOOR = 1e-9
# However noisy a function, its signs are read above this share of its peak.
_SIGN_CEILING = 1e-2
# A vector whose imaginary part is below this share, once its phase is removed, is a real one with rounding errors.
_REAL = 1e-12


@dataclass(frozen=True, eq=False)
class Measures:
    """One entry a tuple."""

    vectors: list[Array]
    """Scaled so that the function peaks at 1 in modulus, and starts upwards."""
    zeros: Array
    continuous_errors: Array
    misfits: Array


def measure(equation: Equation, space: Space, vectors: Array, values: Array) -> Measures:
    """Judge the function of each column with the tuple in the same row of ``values``."""
    count = len(values)
    finite = np.isfinite(values).all(1)
    values = np.where(finite[:, None], values, 0)
    zeros, errors, misfits = np.zeros(count, int), np.zeros(count), np.zeros(count)
    scaled = []
    for samples in space.samples(vectors):
        u = samples.derivatives[0]
        everywhere = np.vstack([u, samples.ends[0]])
        peaks = everywhere[np.abs(everywhere).argmax(0), np.arange(u.shape[1])]
        errors[samples.columns], relative = _residuals(equation, samples, values[samples.columns])
        errors[samples.columns] /= np.abs(peaks)
        misfits[samples.columns] = np.maximum(relative, _end_misfits(equation, samples, np.abs(peaks)))
        floors = np.clip(samples.noise / np.abs(peaks), _SIGN_FLOOR, _SIGN_CEILING)
        for j, curve, peak, floor in zip(range(count)[samples.columns], (u / peaks).real.T, peaks, floors, strict=True):
            signs = np.sign(curve[np.abs(curve) > floor])
            zeros[j] = np.count_nonzero(np.diff(signs))
            scaled.append(_real_if_close(vectors[:, j] * ((signs[0] if signs.size else 1) / peak)))
    errors[~finite] = misfits[~finite] = np.inf
    return Measures(scaled, zeros, errors, misfits)


def _residuals(equation: Equation, samples: Samples, values: Array) -> tuple[Array, Array]:
    """∫ |residual| for each function, and the same relative to the integrals of the equation's terms."""
    u, slope, curvature = samples.derivatives
    coefficients = sample_without_poles(equation, samples.points)
    (a, b, f), p = coefficients[:3, :, None], coefficients[3:].T
    errors = samples.weights @ np.abs(a * curvature + b * slope + (f + p @ values.T) * u)
    # a u / length² stands in for the terms of a constant eigenfunction, which all vanish.
    factor = np.abs(a) / length(equation) ** 2 + np.abs(f) + np.abs(p) @ np.abs(values.T)
    return errors, errors / (samples.weights @ (np.abs(a * curvature) + np.abs(b * slope) + factor * np.abs(u)))


def _end_misfits(equation: Equation, samples: Samples, peaks: Array) -> Array:
    steepest = np.abs(samples.derivatives[1]).max(0) + peaks / length(equation)
    misfits = np.zeros(len(peaks))
    for end, u, slope in zip(conditions(equation), *samples.ends, strict=True):
        if end:
            size = abs(end.value) * peaks + abs(end.slope) * steepest
            misfits = np.maximum(misfits, np.abs(end.value * u + end.slope * slope) / size)
    return misfits


def _real_if_close(vector: Array) -> Array:
    if np.iscomplexobj(vector) and np.abs(vector.imag).max() <= _REAL * np.abs(vector).max():
        return vector.real.copy()
    return vector
