"""A problem has N tuples, so N that have converged, with no simple one twice, are all that there are."""

from ..core.certificate import NONE, PROOF, Certificate
from ..core.tuples import Tuples


def by_number(tuples: Tuples, size: int) -> Certificate:
    """For refined tuples, among which refinement has marked a simple one's second occurrence as not settled."""
    lost = size - int(tuples.settled.sum())
    if lost:
        return Certificate(NONE, f"{lost} of the {size} tuples did not converge to one of their own")
    return Certificate(PROOF, f"all {size} tuples were computed")
