"""BLAS threads: each rank takes its share of the node, unless the user has chosen. Nothing here is collective."""

import math
import os
import sys
from collections.abc import Iterable, Iterator
from contextlib import AbstractContextManager, contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import Any

from . import launch

# What each library reads besides OMP_NUM_THREADS, which all of them read.
_VARIABLES = {
    "openblas": ("OPENBLAS_NUM_THREADS", "GOTO_NUM_THREADS"),
    "mkl": ("MKL_NUM_THREADS", "MKL_DOMAIN_NUM_THREADS"),
    "blis": ("BLIS_NUM_THREADS",),
    "flexiblas": ("FLEXIBLAS_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "BLIS_NUM_THREADS"),
}
# Each may bring a BLAS of its own. Searching the process for libraries takes milliseconds, so it is redone only
# when one of these has been imported since.
_CARRIERS = ("numpy", "scipy.linalg", "petsc4py.PETSc")


def node_share(neighbours: int = 1) -> AbstractContextManager[None]:
    """Lower the threads to ``cores_per_rank`` inside the block, in each library whose count the user has not set."""
    pools = [pool for pool in thread_pools() if not variable_that_sets(pool)]
    return _at_most(cores_per_rank(neighbours), pools)


def single_thread() -> AbstractContextManager[None]:
    """One thread inside the block, for small dense work that more would only slow down."""
    return _at_most(1, thread_pools())


@contextmanager
def _at_most(threads: int, pools: Iterable[Any]) -> Iterator[None]:
    lowered = [(pool, count) for pool in pools if (count := pool.get_num_threads() or 1) > threads]
    for pool, _ in lowered:
        pool.set_num_threads(threads)
    try:
        yield
    finally:
        for pool, count in lowered:
            pool.set_num_threads(count)


def thread_pools() -> tuple[Any, ...]:
    """threadpoolctl's controllers for the BLAS and OpenMP libraries that are loaded."""
    return _find_pools(tuple(name in sys.modules for name in _CARRIERS))


@cache
def _find_pools(_imported: tuple[bool, ...]) -> tuple[Any, ...]:
    from threadpoolctl import ThreadpoolController

    return tuple(ThreadpoolController().lib_controllers)


def variable_that_sets(pool: Any) -> str:
    """The environment variable by which the user chose this library's threads, or an empty string."""
    names = (*_VARIABLES.get(pool.internal_api, ()), "OMP_NUM_THREADS")
    return next((name for name in names if os.environ.get(name)), "")


def cores_per_rank(neighbours: int = 1) -> int:
    """This rank's share of the job's cores on this node.

    ``neighbours`` counts the ranks of the caller's communicator on this node. The launcher's own count is used where
    it is larger, since ranks outside a sub-communicator need their cores too.
    """
    own = len(_affinity(0))
    return max(1, min(own, int(_job_cores() // max(neighbours, launch.ranks_on_node()))))


def _affinity(pid: int) -> set[int]:
    return os.sched_getaffinity(pid) if hasattr(os, "sched_getaffinity") else set(range(os.cpu_count() or 1))


@cache
def _job_cores() -> float:
    """A bound rank sees only its own cores; the launcher that started it sees those of all its ranks."""
    cores = _affinity(0)
    if launch.ranks_on_node() > 1:
        with suppress(OSError):
            cores = cores | _affinity(launch.launcher_pid())
    allotted = os.environ.get("SLURM_CPUS_ON_NODE", "")
    return min(len(cores), int(allotted) if allotted.isdigit() else math.inf, cgroup_quota())


def cgroup_quota(membership: Path = Path("/proc/self/cgroup"), mount: Path = Path("/sys/fs/cgroup")) -> float:
    """The cores that a container's CPU limit allows (cgroup v1 or v2), or infinity."""
    quota = math.inf
    with suppress(OSError, ValueError):
        for line in membership.read_text().splitlines():
            _, controllers, group = line.split(":", 2)
            if controllers == "" or "cpu" in controllers.split(","):
                inner = Path(group.lstrip("/"))
                quota = min(quota, *(_quota_in(mount / controllers / part) for part in (inner, *inner.parents)))
    return quota


def _quota_in(folder: Path) -> float:
    for names in (["cpu.max"], ["cpu.cfs_quota_us", "cpu.cfs_period_us"]):
        with suppress(OSError, ValueError):  # No limit reads "max" in v2 and -1 in v1.
            allowed, period = (int(word) for name in names for word in (folder / name).read_text().split())
            if allowed > 0:
                return allowed / period
    return math.inf
