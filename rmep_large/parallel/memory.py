"""Refuses work that cannot fit in memory, before it allocates."""

import math
from pathlib import Path
from socket import gethostname

import psutil

from ..errors import InputError
from .ranks import Ranks

# Work this small is not worth the look-up.
_ALWAYS_FITS = 64 * 2**20
# The limit and use of a control group in its second and first versions, and the cached files, which it can reclaim.
_CGROUP_FILES = (
    ("", "memory.max", "memory.current", ("inactive_file", "active_file")),
    ("memory", "memory.limit_in_bytes", "memory.usage_in_bytes", ("total_inactive_file", "total_active_file")),
)


def format_bytes(size: float) -> str:
    for unit in ("B", "kB", "MB", "GB", "TB", "PB"):
        if size < 999.5:
            return f"{size:.3g} {unit}"
        size /= 1000
    return f"{size:.3g} EB"


def available_bytes() -> int:
    """What the processes of this node may still allocate, within the limits of their machine, job and container."""
    return max(0, min(psutil.virtual_memory().available, *_room_in_control_groups(), 2**63))


def _room_in_process() -> float:
    """What is left of this process's own limit, as set by ``ulimit -v``."""
    process = psutil.Process()
    limit = process.rlimit(psutil.RLIMIT_AS)[0] if hasattr(psutil, "RLIMIT_AS") else -1
    return math.inf if limit < 0 else max(0, limit - process.memory_info().vms)


def _room_in_control_groups(
    membership: Path = Path("/proc/self/cgroup"), root: Path = Path("/sys/fs/cgroup")
) -> list[int]:
    try:
        lines = membership.read_text().splitlines()
    except OSError:
        return []
    groups = {line.split(":")[1]: Path(line.split(":", 2)[2].lstrip("/")) for line in lines}
    room = []
    for controller, limit, use, reclaimable in _CGROUP_FILES:
        group = groups.get(controller, Path())
        for folder in (root / controller / level for level in (group, *group.parents)):
            try:
                statistics = dict(line.split() for line in (folder / "memory.stat").read_text().splitlines())
                used = int((folder / use).read_text()) - sum(int(statistics.get(name, 0)) for name in reclaimable)
                room.append(int((folder / limit).read_text()) - used)
            except (OSError, ValueError):  # No such group, or its limit is "max".
                continue
    return room


def shortfall(needed: float, ranks: Ranks | None = None) -> tuple[float, float] | None:
    """The need and the room of a node that cannot hold what its ranks need, or None if all can. Collective."""
    ranks = ranks or Ranks()
    if ranks.max(float(needed)) < _ALWAYS_FITS:
        return None
    reports = ranks.gather((gethostname(), float(needed), available_bytes(), _room_in_process()))
    nodes: dict[str, tuple[float, float]] = {}
    for node, own_need, free, own_room in reports:
        if own_need > own_room:
            return own_need, own_room
        need, room = nodes.get(node, (0.0, math.inf))
        nodes[node] = need + own_need, min(room, free)
    return next(((need, room) for need, room in nodes.values() if need > room), None)


def require_memory(needed: float, what: str, remedy: str, ranks: Ranks | None = None) -> None:
    """Raise ``InputError`` unless ``needed`` bytes fit on this rank. Collective if ``ranks`` is given."""
    if short := shortfall(needed, ranks):
        raise InputError(
            f"{what} needs about {format_bytes(short[0])} of memory, but {format_bytes(short[1])} is available. "
            f"{remedy}"
        )
