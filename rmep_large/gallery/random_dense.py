"""The paper's random problems, on which it shows the alternating scheme."""

import numpy as np

from ..arrays import gaussian
from ..core.problem import Problem
from ..errors import InputError
from ..parallel.memory import require_memory
from .settings import source, whole_number

# Keeps a mistyped k from asking for k² matrices without end.
MAX_PARAMETERS = 32


def random(m: int = 200, n: int = 190, k: int = 2, step: int = 0, seed: int = 0) -> Problem:
    """Dense matrices whose real and imaginary parts are standard normal. No tuple is exact when m > n.

    The first equation is m × n, and each further one has ``step`` more rows and columns. The paper's two cases are
    the defaults and ``m=500, n=490, step=100``.
    """
    m, n, k = whole_number("m", m, 1), whole_number("n", n, 1), whole_number("k", k, 1, MAX_PARAMETERS)
    step, seed = whole_number("step", step, 0), whole_number("seed", seed, 0)
    if m < n:
        raise InputError(f"m must be at least n; got m = {m} and n = {n}")
    shapes = [(m + i * step, n + i * step) for i in range(k)]
    entries = sum(rows * columns for rows, columns in shapes)
    require_memory(16 * (k + 3) * entries, f"a random problem of {m} × {n}", "Use a smaller m or n.")
    rng = np.random.default_rng(seed)
    return Problem(
        [[gaussian(rng, shape, real=False) for _ in range(k + 1)] for shape in shapes],
        source=source("random", m=m, n=n, k=k, step=step, seed=seed),
    )
