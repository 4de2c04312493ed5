"""Independent answers for windows and multi-indices."""

import numpy as np

from tests.known import as_array, distances, pairing_errors


def radius_for(exact, target, number):
    """Halfway between the distances of that many tuples and of the next."""
    return np.r_[0, np.sort(distances(exact, target))][number : number + 2].mean()


def assert_window(spectrum, exact, target, radius, tolerance=1e-8):
    """The values are the exact tuples within the radius, each once, and nearest first."""
    inside = exact[distances(exact, target) <= radius]
    assert len(spectrum) == len(inside)
    if len(inside):
        slack = tolerance * max(1, np.abs(inside).max())
        assert pairing_errors(spectrum.values, inside).max() <= slack
        assert np.diff(distances(spectrum.values, target)).min(initial=0) >= -slack


def matrices_at(equations, value):
    return [as_array(A - sum(entry * B for entry, B in zip(value, Bs, strict=True))) for A, *Bs in equations]


def assert_labelled(equations, spectrum, tolerance=1e-9):
    """No index occurs twice, and each is the place of a zero among the eigenvalues of T_i(λ)."""
    assert len({tuple(index) for index in spectrum.indices}) == len(spectrum)
    for value, index in zip(spectrum.values.real, spectrum.indices, strict=True):
        for T, j in zip(matrices_at(equations, value), index, strict=True):
            levels = np.linalg.eigvalsh(T)
            assert abs(levels[j]) <= tolerance * max(1, np.abs(levels).max())


def assert_vectors(equations, spectrum, tolerance=1e-8):
    """Each is a unit null vector of its equation at its own tuple."""
    vectors = spectrum.vectors if spectrum.layout is None else spectrum.layout.gather(spectrum.vectors)
    for (A, *Bs), x in zip(equations, vectors, strict=True):
        terms = [A @ x, *(-(B @ x) * entries for B, entries in zip(Bs, spectrum.values.T, strict=True))]
        sizes = abs(A).max() + np.abs(spectrum.values) @ [abs(B).max() for B in Bs]
        assert np.allclose(np.linalg.norm(x, axis=0), 1)
        assert (np.linalg.norm(sum(terms), axis=0) <= tolerance * sizes).all()
