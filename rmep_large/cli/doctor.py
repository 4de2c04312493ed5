"""``rmep doctor``: the stack as found, and how to mend it. It needs nothing but Python itself."""

import os
import platform
import shutil
import sys
from argparse import Namespace
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import asdict, dataclass
from importlib.util import find_spec
from typing import Any

from ..errors import InputError
from ..parallel import launch, threads
from ..version import VERSION
from .console import BAD_INPUT, DONE, Console, columns
from .probes import ask

OK, ADVICE, ABSENT, BROKEN = "ok", "advice", "absent", "BROKEN"
# The trial problem is tiny and well conditioned, so a larger error means a faulty library.
TRIAL_ERROR = 1e-8
_REQUIRED = ("numpy", "scipy", "h5py", "psutil", "threadpoolctl", "rich")
_MATCH_MPI = "Load the MPI library that mpi4py was built for, or rebuild it: pip install -I --no-binary mpi4py mpi4py"
_GET_PETSC = (
    "Run scripts/setup, load your cluster's modules, or install mpi4py, petsc4py and slepc4py built for one MPI "
    "library (on Debian, python3-slepc4py-complex)."
)


@dataclass(frozen=True)
class Finding:
    part: str
    state: str
    found: str
    remedy: str = ""


def run(arguments: Namespace) -> int:
    launched = launch.announced_size()[0] > 1
    console = Console(launch.announced_rank() == 0)
    job = [_this_job()] if launched else []
    findings = [*_examine(launched), *job] if console.speaks else []
    healthy = all(finding.state != BROKEN for finding in findings)
    if arguments.json:
        console.show_json({"healthy": healthy, "findings": [asdict(finding) for finding in findings]})
    else:
        table = columns([(finding.part, finding.state, finding.found) for finding in findings], "<<<")
        remedies = [f"{finding.part}: {finding.remedy}" for finding in findings if finding.remedy]
        console.show("\n\n".join([table, "\n".join(remedies) or "Nothing to fix."]))
    # Only rank 0 may fail: the launcher would end it, perhaps before it has reported, if another did.
    return DONE if healthy or not console.speaks else BAD_INPUT


def _examine(launched: bool) -> Iterator[Finding]:
    yield Finding("rmep", OK, f"{VERSION}, on Python {platform.python_version()} at {sys.executable}")
    with ThreadPoolExecutor(threads.cores_per_rank() if _installed("psutil") else 1) as pool:
        packages = list(pool.map(_package, (*_REQUIRED, "matplotlib")))
    yield from packages
    usable = all(finding.state == OK for finding in packages if finding.part in _REQUIRED)
    if usable:
        yield from _blas()
        yield _trial("scipy")
    yield (mpi := _mpi())
    launcher = _find_launcher() if mpi.state == OK and not launched else None
    if mpi.state == OK and not launched:
        yield (two_ranks := _launcher(launcher))
        launcher = launcher if two_ranks.state == OK else None
    yield (petsc := _petsc(launcher))
    if usable and petsc.state in (OK, ADVICE):
        yield _trial("slepc")


def _installed(name: str) -> bool:
    return find_spec(name) is not None


def _package(name: str) -> Finding:
    if not _installed(name):
        state, need = (BROKEN, "") if name in _REQUIRED else (ABSENT, "Only 'rmep plot' needs it: ")
        return Finding(name, state, "not installed", f"{need}pip install {name}")
    answer = ask("package", name)
    if "failure" in answer:
        return Finding(name, BROKEN, answer["failure"], f"pip install --force-reinstall {name}")
    return Finding(name, OK, answer["version"])


def _blas() -> Iterator[Finding]:
    answer = ask("blas")
    if "failure" in answer:
        yield Finding("BLAS", BROKEN, answer["failure"], "Reinstall NumPy and SciPy together.")
    elif not answer["libraries"]:
        remedy = "If it is the reference BLAS it is many times slower: install OpenBLAS or MKL."
        yield Finding("BLAS", ADVICE, "not OpenBLAS, MKL or BLIS; its threads cannot be set", remedy)
    for library in answer.get("libraries", ()):
        yield _one_blas(library)


def _one_blas(library: dict[str, Any]) -> Finding:
    share, count, variable = threads.cores_per_rank(), library["num_threads"], library["variable"]
    name = " ".join(filter(None, (library["internal_api"], library["version"], library.get("architecture"))))
    if not variable:
        return Finding("BLAS", OK, f"{name}; threads: {min(count, share)}, this rank's share of the node")
    found = f"{name}; threads: {count}, set by {variable}"
    if count > share:
        return Finding("BLAS", ADVICE, found, f"A rank's share of this node is {share}; unset {variable} to use that.")
    return Finding("BLAS", OK, found)


def _mpi() -> Finding:
    if not _installed("mpi4py"):
        remedy = "One process works without it. For mpirun, install an MPI library, then pip install mpi4py."
        return Finding("MPI", ABSENT, "mpi4py is not installed", remedy)
    answer = ask("mpi")
    if "failure" in answer:
        return Finding("MPI", BROKEN, answer["failure"], _MATCH_MPI)
    return Finding("MPI", OK, f"{answer['library']}, through mpi4py {answer['mpi4py']}")


def _find_launcher() -> str | None:
    return shutil.which("mpirun") or shutil.which("mpiexec")


def _launcher(path: str | None) -> Finding:
    if path is None:
        remedy = "Put the bin folder of the MPI library on the PATH. With Slurm, try 'srun -n 2 rmep doctor'."
        return Finding("launcher", ABSENT, "no mpirun or mpiexec on the PATH", remedy)
    answer = ask("mpi", launcher=(path, "-n", "2"))
    where = f"{path} ({os.path.realpath(path)})" if os.path.islink(path) else path
    if "failure" in answer:
        return Finding("launcher", BROKEN, f"{where} -n 2: {answer['failure']}", _MATCH_MPI)
    if answer["ranks"] != 2:
        return Finding("launcher", BROKEN, f"{where} starts lone copies: it is another MPI library's", _MATCH_MPI)
    return Finding("launcher", OK, f"{where} starts 2 ranks that reach each other")


def _this_job() -> Finding:
    try:
        return Finding("launcher", OK, f"this job's {launch.world().allreduce(1)} ranks reach each other")
    except InputError as error:
        return Finding("launcher", BROKEN, "this job's ranks do not reach each other", str(error))


def _petsc(launcher: str | None) -> Finding:
    if missing := [name for name in ("mpi4py", "petsc4py", "slepc4py") if not _installed(name)]:
        found = f"{', '.join(missing)} not installed, so the scipy back end is used"
        return Finding("PETSc", ABSENT, found, _GET_PETSC)
    answer = ask("petsc", launcher=(launcher, "-n", "2") if launcher else ())
    if "failure" in answer:
        causes = "Check PETSC_DIR and SLEPC_DIR, and that NumPy's major version is the one petsc4py was built for."
        return Finding("PETSc", BROKEN, answer["failure"], f"{causes} {_GET_PETSC} --backend scipy works meanwhile.")
    found = (
        f"{answer['petsc']} with SLEPc {answer['slepc']}; {'complex' if answer['complex'] else 'real'} scalars, "
        f"{answer['index_bits']}-bit indices, parallel LU: {', '.join(answer['solvers']) or 'none'}"
    )
    if launcher and answer["ranks"] != 2:
        return Finding("PETSc", BROKEN, f"{found}; built without mpi4py's MPI library", _GET_PETSC)
    if answer["bits"] != 64:
        return Finding("PETSc", BROKEN, f"{found}; {answer['bits']}-bit reals", "Use a double-precision PETSc.")
    advice = [
        *["For complex problems, prefer a build --with-scalar-type=complex."] * (not answer["complex"]),
        *["To factor across ranks, use a build with MUMPS (--download-mumps)."] * (not answer["solvers"]),
    ]
    return Finding("PETSc", ADVICE if advice else OK, found, " ".join(advice))


def _trial(backend: str) -> Finding:
    part, answer = f"{backend} back end", ask("solve", backend)
    if "failure" not in answer and answer["error"] <= TRIAL_ERROR:
        return Finding(part, OK, "solves a trial problem")
    found = answer.get("failure") or f"solves a trial problem wrongly, by {answer['error']:.1e}"
    return Finding(part, BROKEN, found, "Mend any other fault listed here first, then reinstall with scripts/setup.")
