"""Which ranks work on which equation."""

from collections.abc import Sequence


def assign_groups(costs: Sequence[float], limits: Sequence[int], size: int) -> list[range]:
    """Consecutive ranks for each equation, so that the dearest share is as small as it can be made.

    Equation i gets at most ``limits[i]`` ranks, and ranks that are left over stay idle. With fewer ranks than
    equations every group is one rank, which may serve several equations.
    """
    equations = range(len(costs))
    if size < len(costs):
        loads, homes = [0.0] * size, {}
        for i in sorted(equations, key=lambda i: -costs[i]):
            homes[i] = loads.index(min(loads))
            loads[homes[i]] += costs[i]
        return [range(homes[i], homes[i] + 1) for i in equations]
    counts = [1] * len(costs)
    for _ in range(size - len(costs)):
        growing = [i for i in equations if counts[i] < limits[i]]
        if growing:
            counts[max(growing, key=lambda i: costs[i] / counts[i])] += 1
    return [range(sum(counts[:i]), sum(counts[: i + 1])) for i in equations]
