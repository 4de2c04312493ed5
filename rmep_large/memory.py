"""Refuses work that cannot fit in memory, before it allocates."""

from pathlib import Path

import psutil

from .errors import InputError
from .parallel.ranks import Ranks

# Work this small is not worth the look-up.
_ALWAYS_FITS = 64 * 2**20
# The limit and use of a control group, in its second and first versions.
_CGROUP_FILES = (
    ("", "memory.max", "memory.current", "inactive_file"),
    ("memory", "memory.limit_in_bytes", "memory.usage_in_bytes", "total_inactive_file"),
)


def format_bytes(size: float) -> str:
    for unit in ("B", "kB", "MB", "GB", "TB", "PB"):
        if size < 999.5:
            return f"{size:.3g} {unit}"
        size /= 1000
    return f"{size:.3g} EB"


def available_bytes() -> int:
    """What this process may still allocate, within the limits of its machine, job and container."""
    room = [psutil.virtual_memory().available, *_room_in_control_groups()]
    process = psutil.Process()
    if hasattr(psutil, "RLIMIT_AS"):
        limit = process.rlimit(psutil.RLIMIT_AS)[0]
        if limit != psutil.RLIM_INFINITY:
            room.append(limit - process.memory_info().vms)
    return max(0, min(room))


def _room_in_control_groups() -> list[int]:
    try:
        lines = Path("/proc/self/cgroup").read_text().splitlines()
    except OSError:
        return []
    groups = {line.split(":")[1]: Path(line.split(":", 2)[2].lstrip("/")) for line in lines}
    room = []
    for controller, limit, use, reclaimable in _CGROUP_FILES:
        group = groups.get(controller, Path())
        for folder in (Path("/sys/fs/cgroup", controller, level) for level in (group, *group.parents)):
            try:
                statistics = dict(line.split() for line in (folder / "memory.stat").read_text().splitlines())
                used = int((folder / use).read_text()) - int(statistics.get(reclaimable, 0))
                room.append(int((folder / limit).read_text()) - used)
            except (OSError, ValueError):  # No such group, or its limit is "max".
                continue
    return room


def shortfall(needed: float, ranks: Ranks | None = None) -> tuple[float, float] | None:
    """The need and the room of a node that cannot hold what its ranks need, or None if all can. Collective."""
    ranks = ranks or Ranks()
    if ranks.max(float(needed)) < _ALWAYS_FITS:
        return None
    from socket import gethostname

    reports = ranks.gather((gethostname(), float(needed), available_bytes()))
    for node in dict.fromkeys(name for name, _, _ in reports):
        need = sum(size for name, size, _ in reports if name == node)
        room = min(free for name, _, free in reports if name == node)
        if need > room:
            return need, room
    return None


def require_memory(needed: float, what: str, remedy: str, ranks: Ranks | None = None) -> None:
    """Raise ``InputError`` unless ``needed`` bytes fit on this rank. Collective if ``ranks`` is given."""
    if short := shortfall(needed, ranks):
        raise InputError(
            f"{what} needs about {format_bytes(short[0])} of memory, but {format_bytes(short[1])} is available. "
            f"{remedy}"
        )
