"""Runs one method under mpirun through a communicator that counts, and prints the busiest rank's figures.

Messages inside PETSc are not seen: SLEPc adds two or three small reductions a step, and MUMPS its own.
"""

import json
import pickle
import resource
import sys
from collections import Counter

import numpy as np
from mpi4py import MPI
from problems import membrane, membrane_tuples
from timing import require_right

import rmep_large as rl

TOTALS: Counter = Counter()


def size_of(payload) -> int:
    if isinstance(payload, list) and payload and isinstance(payload[0], np.ndarray) and len(payload) == 2:
        payload = payload[0]
    if isinstance(payload, bytes):
        return len(payload)
    return payload.nbytes if isinstance(payload, np.ndarray) else len(pickle.dumps(payload))


def counted(name: str, position: int):
    def call(self, *arguments, **keywords):
        TOTALS.update(calls=1, bytes=size_of(arguments[position]))
        return getattr(MPI.Intracomm, name)(self, *arguments, **keywords)

    return call


class Counting(MPI.Intracomm):
    Allreduce = counted("Allreduce", 1)
    Allgatherv, Alltoallv = counted("Allgatherv", 0), counted("Alltoallv", 0)
    allgather, alltoall, bcast = counted("allgather", 0), counted("alltoall", 0), counted("bcast", 0)

    def Split(self, *arguments):
        return Counting(super().Split(*arguments))


def main(method: str, scale: float) -> None:
    world = Counting(MPI.COMM_WORLD)
    rl.eigs(rl.gallery.mathieu(n=20), 2, (None, 0))  # Loads PETSc and the solvers, which is not the method's memory.
    before = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    if method == "alternate":
        problem = rl.gallery.planted(n := int(100_000 * scale))
        found = rl.alternate(problem, problem.value + 0.1, comm=world)
        require_right(found.value[None], problem.value[None], 1e-5, method)
    else:
        n = (
            int(400_000 * scale)
            if method == "subspace"
            else max(50, int(scale * (400 if method == "krylov-schur" else 150)))
        )
        problem = rl.gallery.mathieu(n=n, scheme="fd") if method == "subspace" else rl.Problem(membrane(n, alpha=4.0))
        found = rl.eigs(problem, 10, (None, 0), method=method, comm=world)
        require_right(found.values, membrane_tuples(4.0)[:10], 1e-4, method)
    TOTALS["memory"] = 1024 * (resource.getrusage(resource.RUSAGE_SELF).ru_maxrss - before)
    busiest = {name: MPI.COMM_WORLD.allreduce(TOTALS[name], MPI.MAX) for name in ("calls", "bytes", "memory")}
    if world.rank == 0:
        print(json.dumps(busiest | {"problem": f"n = {n}"}))


if __name__ == "__main__":
    main(sys.argv[1], float(sys.argv[2]))
