import math
import os

import pytest
import scipy.linalg  # noqa: F401  Loads SciPy's BLAS.
from threadpoolctl import threadpool_info, threadpool_limits

from rmep_large.parallel import launch, threads
from tests.launch import run_script


def counts():
    """Of each BLAS that has threads; PETSc may bring a serial one."""
    blas = [pool for pool in threadpool_info() if pool["user_api"] == "blas"]
    return {pool["num_threads"] for pool in blas if pool.get("threading_layer") != "disabled"}


@pytest.fixture
def node(monkeypatch):
    """Pretends to be a node of eight cores, with BLAS on all of them and nothing set by the user."""
    for name in list(os.environ):
        if name.endswith("_NUM_THREADS") or name.startswith(("SLURM", "OMPI_COMM")):
            monkeypatch.delenv(name)
    monkeypatch.setattr(threads, "_affinity", lambda pid: set(range(8)))
    monkeypatch.setattr(threads, "cgroup_quota", lambda: math.inf)
    threads._job_cores.cache_clear()
    with threadpool_limits(8):
        yield monkeypatch
    threads._job_cores.cache_clear()


@pytest.mark.parametrize(("neighbours", "share"), [(1, 8), (2, 4), (3, 2), (20, 1)])
def test_ranks_on_a_node_share_its_cores_and_give_them_back(node, neighbours, share):
    with pytest.raises(KeyError), threads.node_share(neighbours):
        assert counts() == {share}
        raise KeyError
    assert counts() == {8}


def test_ranks_outside_a_sub_communicator_are_counted(node):
    node.setenv("MPI_LOCALNRANKS", "4")
    assert threads.cores_per_rank(1) == 2


@pytest.mark.parametrize(("bound_to", "share"), [(1, 1), (4, 4), (8, 4)])
def test_a_bound_rank_keeps_its_own_cores(node, bound_to, share):
    node.setenv("OMPI_COMM_WORLD_LOCAL_SIZE", "2")
    node.setattr(threads, "_affinity", lambda pid: set(range(8 if pid else bound_to)))
    assert threads.cores_per_rank(2) == share


def test_a_containers_limit_and_slurms_allotment_are_respected(node):
    node.setattr(threads, "cgroup_quota", lambda: 4.5)
    assert threads.cores_per_rank(2) == 2
    node.setenv("SLURM_CPUS_ON_NODE", "3")
    threads._job_cores.cache_clear()
    assert threads.cores_per_rank(1) == 3


def test_the_users_choice_stands(node):
    with threadpool_limits(2), threads.node_share(2):
        assert counts() == {2}
    node.setenv("OMP_NUM_THREADS", "8")
    with threads.node_share(4):
        assert counts() == {8}


def test_single_thread_nests_and_restores(node):
    with threads.node_share(2):
        with threads.single_thread():
            assert counts() == {1}
        assert counts() == {4}


@pytest.mark.parametrize(
    ("membership", "files", "cores"),
    [
        ("0::/job/step", {"job/cpu.max": "250000 100000", "job/step/cpu.max": "max 100000"}, 2.5),
        ("0::/", {"cpu.max": "max 100000"}, math.inf),
        ("2:cpu,cpuacct:/docker/a", {"cpu,cpuacct/cpu.cfs_quota_us": "300", "cpu,cpuacct/cpu.cfs_period_us": "100"}, 3),
        ("1:cpu:/", {"cpu/cpu.cfs_quota_us": "-1", "cpu/cpu.cfs_period_us": "100000"}, math.inf),
        ("nonsense", {}, math.inf),
    ],
)
def test_cgroup_limits_of_both_versions_are_read(tmp_path, membership, files, cores):
    for name, text in (files | {"membership": membership}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text + "\n")
    assert threads.cgroup_quota(tmp_path / "membership", tmp_path) == cores


@pytest.mark.parametrize(("index", "tasks"), [(0, 4), (1, 4), (2, 3)])
def test_slurms_list_of_tasks_is_read(node, index, tasks):
    node.setenv("SLURM_STEP_TASKS_PER_NODE", "4(x2),3")
    node.setenv("SLURM_NODEID", str(index))
    assert launch.ranks_on_node() == tasks


@pytest.mark.mpi
def test_side_by_side_solves_do_not_oversubscribe_the_node():
    run_script(
        f"""
        import os
        os.sched_setaffinity(0, {os.sched_getaffinity(0)})  # The launch may have put both ranks on one core.
        for name in [name for name in os.environ if name.endswith("_NUM_THREADS")]:
            del os.environ[name]
        from mpi4py import MPI
        import numpy as np, rmep_large as rl, scipy.linalg
        from threadpoolctl import threadpool_info, threadpool_limits
        from rmep_large.parallel import launch
        from rmep_large.solve.session import start_run
        def most():
            return max(pool["num_threads"] for pool in threadpool_info())
        cores = len(os.sched_getaffinity(0))
        threadpool_limits(cores)
        with start_run(rl.Problem([[np.eye(2)] * 2]), str, comm=MPI.COMM_SELF, backend="scipy", seed=0):
            assert most() <= max(1, cores // 2)
        assert most() == cores
        assert launch.launcher_pid() == os.getppid()
        """,
        ranks=2,
    )
