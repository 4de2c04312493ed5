import codecs
import gzip
import re

import numpy as np
import pytest
import scipy.io
import scipy.sparse as sp
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra import numpy as arrays

import rmep_large as rl
from tests.files.writers import MATRICES, SAMPLES, assert_holds, cell_of, mat5_file, mat5_variable, refusal, write_v73

OCTAVE_TEXT = (SAMPLES / "octave_text.mat").read_text()


@pytest.mark.parametrize("kind", ["v6", "v7", "hdf5", "text", "text_zip", "cell_v7", "cell_text", "cell_hdf5"])
def test_files_that_octave_wrote_are_read_whatever_their_suffix(tmp_path, kind):
    (tmp_path / "p.npz").write_bytes((SAMPLES / f"octave_{kind}.mat").read_bytes())
    assert_holds(rl.load(tmp_path / "p.npz"))


@pytest.mark.parametrize("kind", ["text", "v7"])
def test_octaves_own_matrix_types_are_read(kind):
    wanted = [
        np.eye(3)[:, [1, 2, 0]],
        np.eye(3)[[1, 2, 0]],
        np.diag([1, 2j, 3]),
        np.array([[1, 0], [1, 1], [0, 1]]),
        np.eye(3, 2),
        np.array([[1j, 2], [3, 4], [5, 6]]),
    ]
    assert_holds(rl.load(SAMPLES / f"octave_special_{kind}.mat"), wanted)


@given(
    matrix=arrays.arrays(
        st.sampled_from("? i1 u1 i2 u2 i4 u4 i8 u8 f4 f8 c8 c16".split()).map(np.dtype),  # noqa: SIM905
        st.tuples(st.integers(3, 5), st.integers(1, 3)),
        elements={"allow_nan": False, "allow_infinity": False},
    ),
    compress=st.booleans(),
)
def test_every_numeric_class_that_scipy_writes_is_read_exactly(tmp_path_factory, matrix, compress):
    path, double = tmp_path_factory.getbasetemp() / "classes.mat", matrix + np.zeros(matrix.shape)
    scipy.io.savemat(path, {"A": matrix, "B": sp.csc_matrix(double)}, do_compression=compress)
    assert_holds(rl.load(path), [double, double])


@pytest.mark.parametrize("order", "<>")
def test_matlabs_economies_are_undone_in_either_byte_order(tmp_path, order):
    def numbers(values, dtype):
        return np.array(values, order + dtype).tobytes()

    # Doubles stored as small integers; a logical sparse matrix with spare room, whose bytes are tagged as doubles.
    packed = mat5_variable(
        b"A", 0x806, (2, 2), (2, bytes([1, 2, 3, 4])), (3, numbers([0, -300, 0, 0], "i2")), order=order
    )
    parts = (5, numbers([1, 0, 77], "i4")), (5, numbers([0, 1, 2], "i4")), (9, bytes([1, 1, 0]))
    logical = mat5_variable(b"B", 0x205, (2, 2), *parts, order=order)
    handle = mat5_variable(b"A1", 16, (1, 1), (99, b"nonsense"), order=order)
    nameless = mat5_variable(b"", 9, (1, 1), (2, b"\0"), order=order)
    (tmp_path / "p").write_bytes(mat5_file(handle, packed, logical, nameless, order=order))
    assert_holds(rl.load(tmp_path / "p"), [np.array([[1, 3], [2 - 300j, 4]]), np.array([[0, 1], [1, 0]])])


@pytest.mark.parametrize("variables", [MATRICES, {"A": cell_of(MATRICES)}], ids=["named", "cell"])
def test_v73_is_read_by_columns(tmp_path, variables):
    clutter = {"note": "text", "options": {"A1": np.eye(2)}, "B": "more text"}
    assert_holds(rl.load(write_v73(tmp_path / "p.mat", variables | clutter)))


def test_a_v73_sparse_matrix_of_zeros_has_no_entries(tmp_path):
    pencil = {"A": np.ones((3, 2)), "B": sp.csr_matrix((3, 2))}
    assert_holds(rl.load(write_v73(tmp_path / "p.mat", pencil)), pencil)


def _outside_strings(change):
    """Apply a change to the part of the Octave sample that follows its last string."""
    split = OCTAVE_TEXT.index("# name: records")
    return OCTAVE_TEXT[:split] + change(OCTAVE_TEXT[split:])


@pytest.mark.parametrize(
    "content",
    [
        pytest.param(codecs.BOM_UTF8 + OCTAVE_TEXT.encode(), id="mark"),
        pytest.param(OCTAVE_TEXT.encode("utf-16"), id="utf-16"),
        pytest.param(OCTAVE_TEXT.encode("utf-16-be"), id="utf-16 with no mark"),
        pytest.param(OCTAVE_TEXT.encode("utf-32"), id="utf-32"),
        pytest.param(OCTAVE_TEXT.replace("\n", "\r\n").encode(), id="windows"),
        pytest.param(OCTAVE_TEXT.replace("\n", "\r").encode(), id="old mac"),
        pytest.param(OCTAVE_TEXT.replace("\n", "\n\n").encode(), id="blank lines"),
        pytest.param(OCTAVE_TEXT.replace("\n", "\r\r\n").encode(), id="windows twice"),
        pytest.param(OCTAVE_TEXT.replace("\n", "  \n").encode(), id="trailing spaces"),
        pytest.param(re.sub("\n+", "\n", OCTAVE_TEXT).strip().encode(), id="no blank lines"),
        pytest.param(OCTAVE_TEXT.upper().encode(), id="upper case"),
        pytest.param(OCTAVE_TEXT.lower().encode(), id="lower case"),
        pytest.param(OCTAVE_TEXT.replace("two", "twé").encode("cp1252"), id="code page"),
        pytest.param(_outside_strings(lambda text: text.replace("#", "%").replace(" ", "\t")).encode(), id="tabs"),
        pytest.param(gzip.compress(OCTAVE_TEXT.replace("\n", "\r\n").encode("utf-16")), id="all at once"),
    ],
)
def test_how_octave_text_was_saved_changes_nothing(tmp_path, content):
    (tmp_path / "p.txt").write_bytes(content)
    assert_holds(rl.load(tmp_path / "p.txt"))


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("3 3 4.25", "3 3 4,25", "'3 3 4,25', holds something other than numbers"),
        ("3 3 4.25", "3 3", "holds 2 numbers where the header calls for 3"),
        ("3 3 4.25", "3 4 4.25", "entry 4 is at (3, 4)"),
        ("3 3 4.25\n", "", "claims 12 numbers, but 9 follow"),
        ("3 3 4.25", "3 3 4.25\n4 3 1", "but more follow"),
        ("3 3 4.25", "3 3 NA", "B11"),
        ("# nnz: 4", "# nnz: -4", "should hold sizes"),
        ("# nnz: 4", "# nnz: 2+2", "should hold sizes"),
        ("# nnz: 4\n", "", "lacks '# nnz:'"),
        ("# name: B12\n", "", "has no name"),
    ],
)
def test_a_fault_in_octave_text_is_located(tmp_path, old, new, cause):
    assert old in OCTAVE_TEXT
    (tmp_path / "p").write_text(OCTAVE_TEXT.replace(old, new))
    assert cause in refusal(tmp_path / "p")


def test_text_longer_than_a_block_keeps_its_rows_and_line_numbers(tmp_path, monkeypatch):
    monkeypatch.setattr("rmep_large.files.text._BLOCK_CHARACTERS", 2**12)
    matrix = np.random.default_rng(0).standard_normal((40, 20))
    rows = "".join(" " + " ".join(map(repr, row)) + "\n" for row in matrix.tolist())
    text = "".join(f"# name: {name}\n# type: matrix\n# rows: 40\n# columns: 20\n{rows}" for name in "AB")
    (tmp_path / "p").write_text(text)
    assert_holds(rl.load(tmp_path / "p"), [matrix, matrix])
    (tmp_path / "p").write_text(text[:-1] + "x")
    assert "line 88," in refusal(tmp_path / "p")
