"""``eig``: the complete set of tuples, by the paper's Algorithm 5.1."""

from typing import Any

from ..core.method import Request
from ..core.problem import Problem
from ..core.results import Spectrum
from ..core.run import Callback
from ..core.selection import Selection
from ..core.sizes import Sizes
from .pipeline import solve
from .session import start_run


def eig(problem: Problem, *, seed: int = 0, comm: Any = None, callback: Callback | None = None) -> Spectrum:
    """All N = n_1 ⋯ n_k tuples of the truncated-SVD problem, smallest ‖λ‖ first and infinite ones last. Collective.

    It takes O(N³) time and O(N²) memory. ``spectrum.best(count)`` picks those that fit the rectangular problem best.

    Parameters
    ----------
    seed
        Fixes the random combinations of the Δ_i.
    comm
        An MPI communicator; None is all ranks. One rank solves the dense eigenproblem, and all refine its tuples.
    callback
        Called with a ``Progress`` at each stage.

    Raises
    ------
    InputError
        If the problem is singular, or too large for memory.
    ConvergenceError
        If some tuples do not converge; its ``result`` holds all N, with those marked.
    """
    with start_run(problem, str, comm=comm, backend="scipy", seed=seed, callback=callback) as run:
        everything = Selection.of(problem.size, None, problem)
        return solve(Request(problem, Sizes.of(problem, run.ranks), everything), "dense", run)
