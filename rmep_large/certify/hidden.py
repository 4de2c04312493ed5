"""Whether an operator has an eigenvalue outside the unit circle besides those that a search has found.

A search sees only as many copies of an eigenvalue as it had random starts, and may overlook a faint one. So what it
found is deflated, and Arnoldi's process from a fresh random vector must exclude all of the circle and beyond.
"""

from functools import partial

import numpy as np

from ..arrays import EPS, Array, real_if_exact
from ..linalg.orthonormal import arnoldi
from ..transform.shifted import Shifted
from .exclusion import Exclusion

# The process is restarted after so many steps, and hands over what it has after so many runs.
_STEPS, _RUNS = 32, 16
_CIRCLE = np.exp(2j * np.pi * np.arange(64) / 64)


def resolution(noise: float) -> float:
    """Eigenvalues this close, relatively, are copies of one, if the solves have this error."""
    return max(float(np.sqrt(EPS)), noise)


def probe(shifted: Shifted, line: Array, found: Array, abundant: Array, seed: int) -> Array:
    """Test G(line), given orthonormal vectors of an invariant subspace. Collective on the equation's team.

    Returns this rank's rows of vectors that the search must take in, and none if the test is passed.
    Of the ``abundant`` eigenvalues the search has all the copies that can be wanted, so further ones do no harm.
    """
    n, team, before = shifted.equation.shape[1], shifted.equation.team, found.shape[1]
    basis = shifted.basis(before + _STEPS + 2)
    basis.load(found)
    none, start, exclusion = found[:, :0].copy(), shifted.noise(seed), Exclusion.before_any_step(n)
    del found
    tolerance = resolution(shifted.inverse.error)
    for _ in range(_RUNS):
        basis.width, steps, outer = before, 0, np.empty(0)
        for steps, images in enumerate(arnoldi(partial(shifted.along, line), basis, start, _STEPS), 1):
            latest, outer, passed = team.decide(partial(_judged, exclusion, images[before:], abundant, tolerance))
            if passed:
                return none
            # A Ritz value outside may yet turn out to be a harmless copy, which takes its convergence to see.
            if outer.size and not abundant.size and steps >= _STEPS // 4:
                break
        if not steps:
            return none
        if outer.size or basis.width == before + steps:
            break
        start, exclusion = basis.vectors[:, -1:].copy(), latest
    coordinates = outer if outer.size else np.eye(steps)
    if shifted.real and np.iscomplexobj(coordinates):
        coordinates = np.hstack([coordinates.real, coordinates.imag])
    return basis.combined(np.vstack([np.zeros((before, coordinates.shape[1])), coordinates]))


def _judged(earlier: Exclusion, hessenberg: Array, abundant: Array, tolerance: float) -> tuple[Exclusion, Array, bool]:
    """The bound so far, the Ritz vectors outside the circle that matter, and whether the test is passed."""
    theta, Y = np.linalg.eig(hessenberg[:-1])
    exclusion = earlier.after(hessenberg, theta)
    copies = (np.abs(theta[:, None] - abundant) <= tolerance * np.abs(abundant)).any(1)
    outer = (np.abs(theta) >= 1) & ~copies
    # Without poles outside the circle ρ is largest on it, and there beside its poles.
    passed = not outer.any() and exclusion.excludes(np.r_[_CIRCLE, np.exp(1j * np.angle(exclusion.ritz))]).all()
    return exclusion, real_if_exact(Y[:, outer]), bool(passed)
