"""Compares an answer with the true tuples."""

import numpy as np
from scipy.optimize import linear_sum_assignment

RIGHT, REFUSED, UNFINISHED, CRASHED = "right", "refused", "unfinished", "crashed"
FALSE, DOUBLED, MISSING, UNDERSTATED = SILENTLY_WRONG = ("false", "doubled", "missing", "understated")
VERDICTS = (RIGHT, *SILENTLY_WRONG, REFUSED, UNFINISHED, CRASHED)
# With fewer than four digits right, a value does not stand for a tuple, whatever its ``errors`` admit.
USABLE = 1e-4


def judge(request, values, errors):
    """The verdict and its reason. Of several faults, the first in ``SILENTLY_WRONG`` is named.

    Each value is paired with a true tuple of its own, within ten times its ``errors`` plus the oracle's accuracy. No
    unpaired tuple may be nearer than a paired one, unless their distances agree within the same margins.
    """
    aim, tuples, accuracy = request.aim, request.tuples, request.accuracy
    if len(values) != request.count:
        return MISSING if len(values) < request.count else FALSE, f"{len(values)} tuples for {request.count}"
    if not len(values):
        return RIGHT, ""
    if not np.isfinite(values).all():
        return MISSING, "an infinite value stands in place of a finite tuple"
    gaps = np.linalg.norm(values[:, None] - tuples, axis=2)
    usable = USABLE * np.maximum(1, np.linalg.norm(tuples, axis=1)) + 100 * accuracy
    margins = np.minimum(10 * errors[:, None] + accuracy, usable)
    within, close = gaps <= margins, gaps <= usable
    # A pair within the margin costs at most 1, and any other more than all of those together.
    costs = np.where(within, gaps / usable, len(values) * np.where(close, 2 + gaps / usable, 4 * len(values)))
    rows, columns = linear_sum_assignment(costs)
    distances, found = aim.distances(tuples), aim.distances(values)
    cut = np.sort(distances)[request.count - 1]
    unpaired = np.setdiff1d(np.arange(len(tuples)), columns[close[rows, columns]])

    faults = {}
    for row, column in zip(rows, columns, strict=True):
        value = f"{text(values[row])} ± {errors[row]:.1e}"
        if within[row, column]:
            blur = margins[row, column] + accuracy[unpaired] + 8 * np.spacing(cut)
            passed = unpaired[distances[unpaired] < distances[column] - blur]
            if len(passed):
                faults[MISSING] = f"{len(passed)} nearer than {value} are left out, such as {text(tuples[passed[0]])}"
        elif within[row].any():
            faults[DOUBLED] = f"{value} comes more often than it occurs"
        elif close[row, column] and gaps[row, column] <= 2 * gaps[row].min():
            faults[UNDERSTATED] = f"{value} is off by {gaps[row, column]:.1e} ± {accuracy[column]:.1e}"
        elif found[row] > cut:  # The oracle does not know every tuple out there, but this one is not wanted.
            nearest = unpaired[distances[unpaired].argmin()] if len(unpaired) else column
            faults.setdefault(MISSING, f"{value} lies beyond the cut, and {text(tuples[nearest])} is left out")
        else:
            faults[FALSE] = f"{value} is {gaps[row].min():.1e} from the nearest tuple"
    return next(((verdict, faults[verdict]) for verdict in SILENTLY_WRONG if verdict in faults), (RIGHT, ""))


def text(value):
    return f"({', '.join(f'{entry:.9g}' for entry in np.real_if_close(value, 1e6))})"
