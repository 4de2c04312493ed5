"""What a file does not say of itself: the precision of PETSc's values, and that it holds one triangle."""

import math
from fractions import Fraction

import numpy as np
import pytest
import scipy.sparse as sp

import rmep_large as rl
from tests.files.writers import assert_holds, noted, petsc_bytes, refusal

CHAIN = sp.diags([-1.0, 2, -1], [-1, 0, 1], (6, 6)).toarray()
RANDOM = np.random.default_rng(0).standard_normal((6, 6))
WHOLE, EYE = RANDOM + RANDOM.T, np.eye(6)
# As sbaij with blocks of two rows stores it.
BLOCKS = WHOLE * np.kron(np.triu(np.ones((3, 3))), np.ones((2, 2)))


@pytest.fixture
def petsc(tmp_path):
    def write(content):
        (tmp_path / "m").write_bytes(content if isinstance(content, bytes) else petsc_bytes(content))
        return tmp_path / "m"

    return write


@pytest.fixture(params=[False, True], ids=["whole", "by rows"])
def either_way(request, monkeypatch):
    monkeypatch.setattr("rmep_large.files.assembly.several_ranks", lambda: request.param)
    monkeypatch.setattr("rmep_large.files.triangles.rows_in_piece", lambda *_: 4)


def quadruple(value):
    exponent = math.frexp(value)[1] - 1
    fraction = int((abs(value) / Fraction(2) ** exponent - 1) * 2**112)
    return ((value < 0) << 127 | (exponent + 16383) << 112 | fraction).to_bytes(16, "big")


@pytest.mark.parametrize("matrix", [CHAIN, 49 * CHAIN, CHAIN / 7, CHAIN + 1j * EYE, RANDOM, RANDOM + 1j * WHOLE])
def test_complex_single_precision_is_refused(petsc, either_way, matrix):
    assert "complex single precision" in refusal(petsc(petsc_bytes(matrix, scalar=">c8")))


@pytest.mark.parametrize(("matrix", "divisor"), [(CHAIN, 1), (49 * CHAIN, 1), (CHAIN, 10), (RANDOM, 1), (RANDOM, 3)])
def test_quadruple_precision_is_refused(petsc, matrix, divisor):
    values = [quadruple(Fraction(value) / divisor) for value in matrix[matrix != 0]]
    head = petsc_bytes(matrix)[: -8 * len(values)]
    assert "real quadruple precision" in refusal(petsc(head + b"".join(values)))
    assert "complex quadruple precision" in refusal(petsc(head + b"".join(value + bytes(16) for value in values)))


@pytest.mark.parametrize("scalar", [">f8", ">c16"])
def test_doubles_are_not_taken_for_another_precision(petsc, scalar):
    stencils = [CHAIN * scale for n in (3, 7, 10, 128, 1000, 2**20) for scale in (n * n, 1 / n, 1 / (6 * n))]
    graded = [np.diag(2.0 ** -np.arange(40)), np.diag(2 + np.arange(16) / 16), CHAIN + 1e30 * np.diag(EYE[0])]
    beams = [np.diag([12, 6 * h, 4 * h * h, 2 * h * h, 24]) / h**3 for h in 2.0 ** -np.arange(12)]
    for matrix in (*stencils, *graded, *beams, RANDOM, RANDOM.astype("f4"), np.round(1e6 * RANDOM), 0 * EYE):
        assert_holds(noted(petsc(petsc_bytes(matrix, scalar=scalar)))[0], [matrix, np.eye(len(matrix))])


def test_bits_that_are_ordinary_in_both_precisions_are_read_as_double_and_pointed_out(petsc):
    assert petsc_bytes(EYE / 128) == petsc_bytes(EYE, scalar=">c8")
    problem, notes = noted(petsc(EYE / 128))
    assert_holds(problem, [EYE / 128, EYE])
    assert "if it was complex single, that entry is 1 " in notes


def test_small_integers_that_make_plausible_doubles_are_pointed_out(petsc):
    assert "complex single, that entry is 4 " in noted(petsc(petsc_bytes(2 * CHAIN, scalar=">c8")))[1]


@pytest.mark.parametrize("half", [np.triu(WHOLE), np.tril(WHOLE), BLOCKS])
def test_a_triangle_is_pointed_out_and_mirrored_only_on_request(petsc, either_way, half):
    problem, notes = noted(petsc(half))
    assert_holds(problem, [half, EYE])
    assert "--symmetric" in notes
    problem, notes = noted(petsc(half), symmetric=True)
    assert_holds(problem, [WHOLE, EYE])
    assert not notes
    if isinstance(lazy := problem.equations[0][0], rl.LazyRows):
        for start, stop in ((0, 0), (1, 4), (5, 6)):
            np.testing.assert_array_equal(lazy.rows(start, stop).toarray(), WHOLE[start:stop])


@pytest.mark.parametrize("matrix", [WHOLE, EYE, CHAIN + 1e-16 * np.triu(RANDOM) * (CHAIN != 0), 0 * EYE])
def test_a_whole_symmetric_matrix_stays_as_it_is(petsc, either_way, matrix):
    for symmetric in (False, True):
        problem, notes = noted(petsc(matrix), symmetric=symmetric)
        assert_holds(problem, [matrix, EYE])
        assert not notes


@pytest.mark.parametrize("matrix", [RANDOM, np.eye(6, k=1) + np.eye(6, k=-2), RANDOM[:, :4]])
def test_what_is_no_triangle_is_not_mirrored(petsc, matrix):
    with pytest.raises(rl.InputError, match="drop --symmetric"):
        rl.load(petsc(matrix), petsc(matrix), symmetric=True)


def test_complex_entries_are_mirrored_without_conjugation_and_that_is_said(petsc):
    problem, notes = noted(petsc(np.triu(CHAIN + 1j * WHOLE)), symmetric=True)
    assert_holds(problem, [CHAIN + 1j * WHOLE, EYE])
    assert "without conjugating" in notes


def test_in_other_formats_a_triangle_is_pointed_out_unless_its_equation_is_unsymmetric(tmp_path):
    np.savez(tmp_path / "half.npz", K=np.tril(CHAIN).astype(int), M=WHOLE)
    assert "--symmetric" in noted(tmp_path / "half.npz")[1]
    assert_holds(rl.load(tmp_path / "half.npz", symmetric=True), [CHAIN, WHOLE])
    np.savez(tmp_path / "companion.npz", A=RANDOM, B=np.triu(CHAIN))
    assert not noted(tmp_path / "companion.npz")[1]
