"""``eig``: the complete set of tuples, by the paper's Algorithm 5.1."""

from typing import Any

from ..certify.regularity import require_regular
from ..core.problem import Problem
from ..core.results import Spectrum
from ..core.run import Callback
from ..core.selection import Target
from ..parallel.memory import require_memory
from ..search.dense import all_tuples
from ..transform.truncation import reduce_dense
from .answer import Answer, on_given_problem, spectrum_of
from .plan import Sizes, peak_bytes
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
        ranks = run.ranks
        require_memory(
            peak_bytes(Sizes.of(problem, ranks), "dense", problem.size, 1, 1, first=ranks.rank == 0),
            f"the complete set of N = {problem.size:,} tuples",
            "Use eigs(problem, count, target), or 'rmep eigs', for those near a target.",
            ranks,
        )
        reduced = reduce_dense(problem, ranks)
        run.notes += reduced.notes
        ranks.decide(lambda: require_regular(reduced.square, run.rng(3), at_infinity=True))
        tuples, residuals = on_given_problem(reduced, all_tuples(reduced.square, run), ranks)
        answer = Answer(
            tuples, residuals, "dense", reduced.reduction, "dense LU", f"all {len(tuples)} tuples were computed"
        )
        return spectrum_of(answer.take(Target.of(None, problem.k).order(tuples.values, tuples.errors)), None, run)
