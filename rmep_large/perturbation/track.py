"""The progress from one start: everything that is small enough to send to other ranks or to a checkpoint."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..arrays import Array, real_if_exact
from ..core.results import History

RUNNING, CONVERGED, STALLED, SADDLE = "running", "converged", "stalled", "saddle"
# The stopping test was met, but rounding leaves the value undetermined; or the paper's test was met far too early.
UNDETERMINED, PREMATURE = "undetermined", "premature"


@dataclass(frozen=True, eq=False)
class Standing:
    """The paper's measures of a tuple with its vectors."""

    theta: float
    kkt: float
    residuals: Array
    """ρ_i for each equation."""
    noise: float
    """The rounding error in θ."""


@dataclass(eq=False)
class Track:
    point: Array
    status: str = RUNNING
    """``SADDLE`` is where only the plain scheme can converge."""
    error: float = np.inf
    """The estimated ``sphere.distance`` to the minimum. It includes rounding once the track has ended."""
    steps: list[Standing] = field(default_factory=list)

    @property
    def converged(self) -> bool:
        return self.status in (CONVERGED, SADDLE)

    def history(self, last: Standing) -> History:
        """The steps as computed, ending with ``last``, which measures the vectors that are handed back."""
        steps = [*self.steps[:-1], last]
        theta = np.array([step.theta for step in steps])
        residuals = np.array([step.residuals for step in steps])
        return History(theta, np.array([step.kkt for step in steps]), residuals.sum(axis=1), residuals)


def packed(tracks: list[Track]) -> dict[str, Any]:
    """Tracks as named arrays and text."""
    steps = [[step.theta, step.kkt, step.noise, *step.residuals] for track in tracks for step in track.steps]
    return {
        "points": np.array([track.point for track in tracks], complex),
        "statuses": " ".join(track.status for track in tracks),
        "errors": np.array([track.error for track in tracks]),
        "lengths": np.array([len(track.steps) for track in tracks]),
        "steps": np.array(steps),
    }


def unpacked(state: dict[str, Any]) -> list[Track]:
    steps = iter(Standing(float(row[0]), float(row[1]), row[3:], float(row[2])) for row in state["steps"])
    fields = zip(state["points"], state["statuses"].split(), state["errors"], state["lengths"], strict=True)
    return [
        Track(real_if_exact(point), status, float(error), [next(steps) for _ in range(length)])
        for point, status, error, length in fields
    ]
