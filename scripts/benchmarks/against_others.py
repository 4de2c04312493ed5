"""Against MultiParEig, and against a baseline: explicit Δ with SciPy's eigensolvers."""

from collections.abc import Iterator

import numpy as np
import scipy.sparse as sp
from peer import run_peer
from problems import COUNT, ellipsoid, ellipsoid_tuples, membrane, membrane_tuples
from scipy.sparse.linalg import eigs
from timing import Row, Settings, median_time, require_right

import rmep_large as rl
from tests import known

# The toolbox's Arnoldi solvers lose digits on these problems, and are held only to this.
PEER_TOLERANCE = 1e-4


def peer(settings: Settings) -> Iterator[Row]:
    """Our times, beside the toolbox's fastest solver of each kind if a copy is given."""
    small = settings.quick
    n, fine, cube = (60, 2000, 20) if small else (400, 10**4, 200)
    lowest = membrane_tuples()
    cases = [
        (
            f"Krylov–Schur, membrane n = {n}",
            membrane(n),
            "krylov-schur",
            lowest,
            1e-8,
            ["twopareigs_ira", "twopareigs_ks"],
        ),
        (f"Default, membrane n = {n}", membrane(n), "auto", lowest, 1e-8, ["twopareigs_si"]),
        (f"Default, membrane n = {2 * n}", membrane(2 * n), "auto", lowest, 1e-8, ["twopareigs_si"]),
        (
            f"Default, sparse n = {fine}",
            membrane(fine, True),
            "auto",
            lowest,
            1e-3 if small else 1e-5,
            ["twopareigs_si"],
        ),
        (
            f"Default, ellipsoid n = {cube}",
            ellipsoid(cube),
            "auto",
            ellipsoid_tuples(),
            1e-7,
            ["threepareigs_jd", "threepareigs_si"],
        ),
    ]
    for name, equations, method, exact, tolerance, solvers in cases:
        target = (None,) * (len(equations) - 1) + (0,)
        seconds, found = median_time(
            lambda e=equations, m=method, t=target: rl.eigs(rl.Problem(e), COUNT, t, method=m), settings.repeats
        )
        require_right(found.values, exact, tolerance, name)
        yield _beside_peer(Row(name, seconds), settings, equations, exact, solvers)
    n = 8 if small else 40
    equations, exact = known.crossing_planes(0, (n, n), dense=True)
    seconds, found = median_time(lambda: rl.eig(rl.Problem(equations)), settings.repeats, warm_up=False)
    require_right(found.values, exact, 1e-8, "eig")
    yield _beside_peer(Row(f"Complete set, complex n = {n}", seconds), settings, equations, exact, ["twopareig"])


def _beside_peer(row: Row, settings: Settings, equations: list, exact: np.ndarray, solvers: list[str]) -> Row:
    if settings.toolbox is None:
        return row
    times = {}
    for solver in solvers:
        # The slow ones vary little, and are run once.
        slow = sp.issparse(equations[0][0]) or solver in ("twopareig", "twopareigs_ira", "twopareigs_ks")
        run = run_peer(settings.toolbox, solver, equations, len(exact), 1 if slow else settings.repeats)
        require_right(run.values, exact, 1e-3 if settings.quick else PEER_TOLERANCE, solver)
        times[solver] = run.seconds
    fastest = min(times, key=times.__getitem__)
    return Row(row.case, row.ours, fastest, times[fastest])


def baseline(settings: Settings) -> Iterator[Row]:
    """What one would write without a library: Δ_0, Δ_1 and Δ_2 formed explicitly, and SciPy's shift-and-invert."""
    for n, sparse in ((30, False),) if settings.quick else ((60, False), (400, True)):
        equations = membrane(n, sparse)
        ours, found = median_time(lambda e=equations: rl.eigs(rl.Problem(e), COUNT, (None, 0)), settings.repeats)
        theirs, values = median_time(lambda e=equations: _explicit(e), settings.repeats, warm_up=False)
        require_right(found.values, values, 1e-7, "eigs or the baseline")
        yield Row(f"Default, {'sparse' if sparse else 'dense'} membrane n = {n}", ours, "explicit Δ", theirs)


def _explicit(equations: list) -> np.ndarray:
    (A1, B1, C1), (A2, B2, C2) = equations
    kron = sp.kron if sp.issparse(A1) else np.kron
    delta0, delta1, delta2 = (
        kron(P, S) - kron(Q, R) for P, Q, R, S in ((B1, C1, B2, C2), (A1, C1, A2, C2), (B1, A1, B2, A2))
    )
    mu, Z = eigs(delta2.tocsc() if sp.issparse(A1) else delta2, COUNT, M=delta0, sigma=0)
    return np.column_stack([np.sum(Z.conj() * (delta1 @ Z), 0) / np.sum(Z.conj() * (delta0 @ Z), 0), mu])
