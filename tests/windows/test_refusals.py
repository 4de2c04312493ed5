"""Bad selections are refused by name, and before the work."""

import numpy as np
import pytest
import scipy.sparse as sp

import rmep_large as rl
from rmep_large.parallel import memory
from tests.definite_problems import chain, hermitian, identity, rough_strings
from tests.known import crossing_planes, paper_strings, random_equations

STRINGS = rl.Problem(rough_strings(0, [9, 8]))


@pytest.mark.parametrize(
    ("indices", "message"),
    [
        ([(0, 8)], r"\(0, 8\) is out of range: equation 2 has 8"),
        ([(-1, 0)], "out of range: equation 1"),
        ([(10**30, 0)], "out of range"),
        ([(0, 0, 0)], "k = 2 whole numbers"),
        ((1, 2), "k = 2 whole numbers"),
        ([(0.5, 1)], "whole numbers"),
        ([(True, 1)], "whole numbers"),
        ("0,0", "must be a list"),
        (None, "must be a list"),
    ],
)
def test_a_bad_index(indices, message):
    with pytest.raises(rl.InputError, match=message):
        rl.eigs_by_index(STRINGS, indices)


def test_an_index_names_what_keeps_a_problem_from_having_one():
    rng, signs = np.random.default_rng(0), sp.diags([1.0, 1, 1, -1, -1], format="csr")
    for equations, message in (
        ([STRINGS.equations[0], random_equations(0, [(6, 6)] * 2)[1]], "equation 2 is not Hermitian"),
        ([[hermitian(rng, 6) for _ in range(3)] for _ in range(2)], "Hermitian, but could not be shown to be definite"),
        (random_equations(0, [(7, 6)] * 2), "not square"),
        ([[chain(5), signs]], "B11 is indefinite"),
        ([[chain(5), sp.diags([1.0, 0, 1, 0, 1], format="csr")]], "has 3 finite eigenvalues"),
    ):
        with pytest.raises(rl.InputError, match=message):
            rl.eigs_by_index(rl.Problem(equations), [(4,) * len(equations)])


@pytest.mark.parametrize("radius", [-1, np.nan, np.inf, "3", None, 1j])
@pytest.mark.parametrize("call", [rl.eigs_within, rl.count_within])
def test_a_bad_radius(call, radius):
    with pytest.raises(rl.InputError, match="radius must be"):
        call(STRINGS, (None, 0), radius)


@pytest.mark.parametrize("target", [(0, "lowest"), ("lowest", "highest"), "lowest", (None, None, "lowest")])
def test_an_end_of_the_spectrum_beside_other_entries(target):
    with pytest.raises(rl.InputError, match="with 'lowest' needs k = 2 entries, and None"):
        rl.eigs(STRINGS, 2, target)


def test_an_end_of_a_spectrum_that_nothing_bounds():
    with pytest.raises(rl.InputError, match="'lowest' cannot be established, since equation 1 is not Hermitian"):
        rl.eigs(rl.Problem(crossing_planes(0, (90, 90))[0]), 2, (None, "lowest"))
    with pytest.raises(rl.InputError, match="subspace does not compute all the tuples"):
        rl.eigs(rl.Problem(crossing_planes(0, (9, 9))[0]), 2, (None, "highest"), method="subspace")


def test_a_window_too_large_for_memory_is_refused_with_its_count(monkeypatch):
    monkeypatch.setattr(memory, "available_bytes", lambda: 2 * 10**8)
    equations, exact = paper_strings(3000, modes=200)
    number, stages = (exact[:, 0].real <= 1e5).sum(), set()
    with pytest.raises(rl.InputError, match=f"the window holds {number:,} tuples.*vectors=False"):
        rl.eigs_within(rl.Problem(equations), (0, None), 1e5, callback=lambda step: stages.add(step.stage))
    assert stages == {"counting"}


def test_a_window_of_many_parameters_is_refused_on_a_lower_bound(monkeypatch):
    monkeypatch.setattr(memory, "available_bytes", lambda: 10**8)
    with pytest.raises(rl.InputError, match="the window holds at least"):
        rl.eigs_within(rl.gallery.klein(3, 2000), (None, None, 0), 1e9)


def test_eigenfunctions_need_vectors():
    spectrum = rl.eigs(rl.gallery.mathieu(n=12), 2, (None, 0), vectors=False)
    with pytest.raises(rl.InputError, match="values only"):
        rl.gallery.modes(spectrum)
    with pytest.raises(rl.InputError, match="vectors must be True or False"):
        rl.eigs(rl.Problem([[chain(5), identity(5)]]), 2, vectors="no")
