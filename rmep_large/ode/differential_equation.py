"""One differential equation a u'' + b u' + (f + Σ_s λ_s p_s) u = 0, with its interval and its ends."""

import numbers
from collections.abc import Iterable, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np

from ..arrays import Array
from ..errors import InputError
from .coefficients import Coefficient, evaluate, pole_order

# Coefficients are checked at the ends of this many equal parts, which include halves, thirds, quarters and tenths.
_CHECKED_PARTS = 240
# a vanishes at an end when it is this small against its largest value: sin(π) is not exactly 0.
_VANISHING = 1e-9
# An interval this short against its distance from 0 has too few floating-point numbers to sample.
_SHORTEST = 1e-9


@dataclass(frozen=True)
class Robin:
    """The condition ``value · u + slope · u' = 0``. At both ends u' is du/dx, not the outward derivative."""

    value: complex
    slope: complex

    def __post_init__(self) -> None:
        pair = (self.value, self.slope)
        if not all(isinstance(z, numbers.Complex) and np.isfinite(complex(z)) for z in pair) or not any(pair):
            raise InputError(f"Robin(value, slope) takes two finite numbers, not both zero; got {pair!r}")


_NAMED_ENDS = {"dirichlet": Robin(1, 0), "neumann": Robin(0, 1), "singular": None}


@dataclass(frozen=True, eq=False)
class Equation:
    """a u'' + b u' + (f + λ_1 p_1 + … + λ_k p_k) u = 0 on an interval.

    Parameters
    ----------
    interval
        ``(start, stop)``, finite.
    weights
        ``[p_1, …, p_k]``. These and ``a``, ``b`` and ``f`` are each a number or a function of x, real or complex.
    left, right
        ``"dirichlet"``, ``"neumann"``, a ``Robin``, or ``"singular"``. At a singular end a vanishes or another
        coefficient has a pole; no condition is set, and the solution that is smooth there is found.

    Raises
    ------
    InputError
        If the interval is empty, a coefficient is not finite, or an end is not what it is said to be.
    """

    interval: tuple[float, float]
    weights: Sequence[Coefficient]
    _: KW_ONLY
    a: Coefficient = 1.0
    b: Coefficient = 0.0
    f: Coefficient = 0.0
    left: str | Robin = "dirichlet"
    right: str | Robin = "dirichlet"

    def __post_init__(self) -> None:
        object.__setattr__(self, "interval", _checked_interval(self.interval))
        object.__setattr__(self, "weights", _checked_weights(self.weights))
        a = sample(self, self.interval[0] + length(self) * (np.arange(1, _CHECKED_PARTS) / _CHECKED_PARTS))[0]
        if not a.all() or (not a.imag.any() and a.real.min() < 0 < a.real.max()):
            raise InputError(
                f"a, the coefficient of u'', vanishes inside {self.interval}; it may do so only at an end. "
                "Split the interval there, and make that end 'singular'"
            )
        for side in range(2):
            _check_end(self, side, float(np.abs(a).max()))


def length(equation: Equation) -> float:
    return equation.interval[1] - equation.interval[0]


def conditions(equation: Equation) -> tuple[Robin | None, Robin | None]:
    """The conditions at the left and right ends; None at a singular one."""
    return _condition(equation.left, "left"), _condition(equation.right, "right")


def named_coefficients(equation: Equation) -> list[tuple[str, Coefficient]]:
    """a, b, f, p_1, …, p_k, each with its name for messages."""
    weights = [(f"weights[{s}]", weight) for s, weight in enumerate(equation.weights)]
    return [("a", equation.a), ("b", equation.b), ("f", equation.f), *weights]


def finite_values(equation: Equation, term: int, points: Array) -> Array:
    """One of a, b, f, p_1, …, p_k at some points."""
    name, coefficient = named_coefficients(equation)[term]
    values = evaluate(coefficient, points, f"the coefficient {name}")
    if not np.isfinite(values).all():
        first = np.argmin(np.isfinite(values))
        raise InputError(
            f"the coefficient {name} on {equation.interval} is not finite at x = {points[first]:.6g}: it is "
            f"{values[first]}. Only a 'singular' end may have a pole; elsewhere, multiply the equation through"
        )
    return values


def sample(equation: Equation, points: Array) -> Array:
    """Rows a, b, f, p_1, …, p_k at some points."""
    return np.array([finite_values(equation, term, points) for term in range(3 + len(equation.weights))])


def pole_orders(equation: Equation) -> list[int]:
    """The order of the coefficients' worst pole at each end; 0 where there is none."""
    ends = (equation.interval, equation.interval[::-1])
    return [
        0 if condition else pole_order(lambda points: sample(equation, points), *pair)
        for condition, pair in zip(conditions(equation), ends, strict=True)
    ]


def sample_without_poles(equation: Equation, points: Array) -> Array:
    """``sample`` of the equation multiplied through by the powers of x that clear poles at singular ends."""
    start, stop = equation.interval
    left, right = pole_orders(equation)
    factor = ((points - start) / (stop - start)) ** left * ((stop - points) / (stop - start)) ** right
    return sample(equation, points) * factor


def checked_system(equations: Any) -> tuple[Equation, ...]:
    """k equations with k weights each. One ``Equation`` alone is a system with k = 1."""
    if isinstance(equations, Equation):
        equations = [equations]
    system = tuple(equations) if isinstance(equations, Iterable) else ()
    if not system or not all(isinstance(equation, Equation) for equation in system):
        raise InputError(f"equations must be a list of one or more ode.Equation; got {equations!r:.80}")
    for i, equation in enumerate(system, 1):
        if len(equation.weights) != len(system):
            raise InputError(
                f"equation {i} has {len(equation.weights)} weights, but a system of k = {len(system)} equations needs "
                f"{len(system)} in each, one for each parameter; write 0 for a parameter that does not occur"
            )
    return system


def _condition(end: Any, side: str) -> Robin | None:
    if isinstance(end, Robin):
        return end
    if not isinstance(end, str) or end.lower() not in _NAMED_ENDS:
        choices = ", ".join(map(repr, _NAMED_ENDS))
        raise InputError(f"{side} must be one of {choices} or ode.Robin(value, slope); got {end!r}")
    return _NAMED_ENDS[end.lower()]


def _checked_interval(interval: Any) -> tuple[float, float]:
    ends = tuple(interval) if isinstance(interval, Iterable) else ()
    if len(ends) != 2 or not all(isinstance(end, numbers.Real) for end in ends):
        raise InputError(f"interval must be two real numbers, (start, stop); got {interval!r:.80}")
    start, stop = map(float, ends)
    if not np.isfinite(stop - start):
        raise InputError(
            f"the interval {(start, stop)} is not finite; cut it off where the solution has decayed, or map it to a "
            "finite one"
        )
    if start >= stop:
        raise InputError(f"the interval {(start, stop)} is empty; give (start, stop) with start < stop")
    if stop - start < _SHORTEST * max(abs(start), abs(stop)):
        raise InputError(f"the interval {(start, stop)} is too short for its distance from 0; shift x")
    return start, stop


def _checked_weights(weights: Any) -> tuple[Coefficient, ...]:
    listed = () if callable(weights) or isinstance(weights, str) or not np.iterable(weights) else tuple(weights)
    if not listed:
        raise InputError(f"weights must be a list [p_1, …, p_k], one for each parameter; got {weights!r:.80}")
    return listed


def _check_end(equation: Equation, side: int, largest_a: float) -> None:
    end = np.full(2, equation.interval[side])  # With one entry, an array would pass for a number in math.sin.
    if conditions(equation)[side]:
        sample(equation, end)
    elif abs(evaluate(equation.a, end, "a")[0]) > _VANISHING * largest_a and not pole_orders(equation)[side]:
        raise InputError(
            f"the {('left', 'right')[side]} end of {equation.interval} is not singular: a does not vanish there, and "
            "no coefficient has a pole. It needs a condition: 'dirichlet', 'neumann' or ode.Robin(value, slope)"
        )
