"""The paper's noisy random problem: a square problem embedded in more rows, then disturbed."""

import numpy as np

from ..arrays import Array, gaussian
from ..core.problem import Problem
from ..errors import InputError
from ..parallel.memory import require_memory
from .settings import real_number, source, whole_number

# Far beyond what any solver here can do, since the operator determinants have 2^k minors.
_MAX_PARAMETERS = 32


def noisy(m: int = 20, n: int = 5, sigma: float = 0.1, k: int = 2, seed: int = 0) -> "Noisy":
    """A_i = Q_i Ǎ_i + E_i and B_is = Q_i B̌_is + F_is, with Q_i orthonormal and m × n. The checked matrices are square.

    Real and imaginary parts are normal: standard in the square matrices, of standard deviation sigma in the noise.
    One seed gives the same square problem, ``.noiseless``, and the same noise pattern at every sigma.
    """
    m, n, k = whole_number("m", m, 1), whole_number("n", n, 1), whole_number("k", k, 1, _MAX_PARAMETERS)
    sigma, seed = real_number("sigma", sigma, 0, 1e50), whole_number("seed", seed, 0)
    if m < n:
        raise InputError(f"m must be at least n; got m = {m} and n = {n}")
    require_memory(16 * (m + n) * n * (k * (k + 1) + 4), f"a noisy problem of {m} × {n}", "Use a smaller m or n.")
    rng = np.random.default_rng(seed)
    square, tall = [], []
    for _ in range(k):
        square.append([gaussian(rng, (n, n), real=False) for _ in range(k + 1)])
        q = np.linalg.qr(gaussian(rng, (m, n), real=False))[0]
        tall.append([q @ matrix + sigma * gaussian(rng, (m, n), real=False) for matrix in square[-1]])
    return Noisy(tall, Problem(square), source("noisy", m=m, n=n, sigma=sigma, k=k, seed=seed))


class Noisy(Problem):
    """``noiseless`` is the square problem whose tuples the noise disturbs."""

    def __init__(self, equations: list[list[Array]], noiseless: Problem, name: str) -> None:
        super().__init__(equations, source=name)
        self.noiseless = noiseless
