import gzip
import os

import numpy as np
import pytest
import scipy.io
import scipy.sparse as sp
from hypothesis import given
from hypothesis import strategies as st

import rmep_large as rl
from rmep_large.files.text import _by_mmread
from tests.files.writers import DENSE, assert_holds, petsc_bytes, refusal

MARKET = "%%MatrixMarket matrix coordinate real general\n% a comment\n3 2 3\n1 1 1.5e0\n3 1 -2\n2 2 4\n"
MATRIX = np.array([[1.5, 0], [0, 4], [-2, 0]])


@pytest.fixture(params=[0, np.inf], ids=["mmread", "loadtxt"])
def either_parser(request, monkeypatch):
    monkeypatch.setattr("rmep_large.files.text._MMREAD_IS_COMPILED", True)
    monkeypatch.setattr("rmep_large.files.text._MMREAD_FROM", request.param)


def pencil(folder, content):
    """A folder whose A is the given file, and whose B is sound."""
    (folder / "A.dat").write_bytes(content.encode() if isinstance(content, str) else content)
    np.save(folder / "B.npy", MATRIX)
    return folder


def test_formats_mix_in_a_folder_and_other_files_are_ignored(tmp_path):
    scipy.io.mmwrite(tmp_path / "A1.mtx", DENSE["A1"], precision=17)
    with gzip.open(tmp_path / "b11.MTX.GZ", "wb") as file:
        scipy.io.mmwrite(file, sp.coo_matrix(DENSE["B11"]))
    (tmp_path / "B12").write_bytes(petsc_bytes(DENSE["B12"]))
    sp.save_npz(tmp_path / "A2.npz", sp.csc_matrix(DENSE["A2"]))
    np.save(tmp_path / "B21.npy", np.asfortranarray(DENSE["B21"]).astype(">f4"))
    (tmp_path / "B22.mtx").write_bytes(petsc_bytes(DENSE["B22"], ">i8"))
    for name in ("B12.info", "README", "._A1.mtx", "A1.png", "rhs.mtx", "A1.log", "a.log", "b.out"):
        (tmp_path / name).write_bytes(b"" if name.endswith(("info", "log")) else b"\x00\x05 something else")
    (tmp_path / "A2.old").mkdir()
    os.mkfifo(tmp_path / "A1.pipe")
    assert_holds(rl.load(tmp_path))


@given(
    seed=st.integers(0, 10**6),
    symmetry=st.sampled_from(["general", "symmetric", "skew-symmetric", "hermitian"]),
    field=st.sampled_from(["integer", "real", "complex"]),
    layout=st.sampled_from([np.asarray, sp.coo_matrix]),
)
def test_matrix_market_agrees_with_what_scipy_wrote(tmp_path_factory, seed, symmetry, field, layout):
    rng, folder = np.random.default_rng(seed), tmp_path_factory.mktemp("market")
    matrix = rng.integers(-2, 3, (4, 4)) * {"integer": 1, "real": rng.random(), "complex": rng.random() + 1j}[field]
    matrix = matrix + {"general": 0, "symmetric": matrix.T, "skew-symmetric": -matrix.T}.get(symmetry, matrix.conj().T)
    for name in "AB":
        scipy.io.mmwrite(folder / f"{name}.mtx", layout(matrix), symmetry=symmetry, precision=17)
    assert_holds(rl.load(folder), [matrix, matrix])


@pytest.mark.parametrize(
    "content",
    [
        MARKET.upper(),
        MARKET.strip() + " ",
        "\n\n" + MARKET.replace("\n", " \r\n\r\n"),
        MARKET.encode("utf-8-sig"),
        MARKET.encode("utf-16"),
        MARKET.replace("comment", "commentaire é").encode("latin-1"),
        MARKET.replace(" ", "\t").strip(),
        MARKET.replace("1.5e0", "+.15D+01").replace("-2", "\u22122"),
        MARKET.replace("3 2 3", "3 2 4").replace("2 2 4", "2 2 1\n% repeated entries add\n2 2 3"),
        gzip.compress(MARKET.encode("utf-8-sig"), mtime=0),
    ],
)
def test_how_matrix_market_was_saved_changes_nothing(tmp_path, content, either_parser):
    assert_holds(rl.load(pencil(tmp_path, content)), [MATRIX, MATRIX])


@given(
    rows=st.lists(st.tuples(*[st.floats(allow_nan=False, allow_infinity=False)] * 2), max_size=5),
    style=st.sampled_from(["{!r} {!r}", "\n \t{:.17E}  {:.0f}. ", "{:.3g}\t{:.30f}\n"]),
)
def test_mmread_takes_plain_numbers_and_reads_them_as_python_does(rows, style):
    block = "\n".join(style.format(*row) for row in rows)
    assert _by_mmread(block, 2).tolist() == [float(word) for word in block.split()]


def test_a_skew_array_may_include_its_diagonal(tmp_path, either_parser):
    for name, entries in (("A", "0 0\n1 2\n\n0 0\n"), ("B", "1 2\n")):
        (tmp_path / name).write_text("%%MatrixMarket matrix array complex skew-symmetric\n2 2\n" + entries)
    assert_holds(rl.load(tmp_path), [np.array([[0, -1 - 2j], [1 + 2j, 0]])] * 2)


def test_a_pattern_is_a_matrix_of_ones(tmp_path, either_parser):
    pencil(tmp_path, "%%MatrixMarket matrix coordinate pattern general\n3 2 3\n1 1\n3 1\n2 2\n")
    assert_holds(rl.load(tmp_path), [MATRIX != 0, MATRIX])


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (MARKET.replace("1.5e0", "1,5"), "line 4, '1 1 1,5'"),
        *((MARKET.replace("1.5e0", word), "line 4") for word in ("1_5", "1.2.3", "1-2", "1e", "1\0", "-", "1é")),
        (MARKET.replace("1.5e0", "1.5 2"), "line 4 holds 4 numbers"),
        (MARKET.replace("3 1 -2", "0 1 -2"), "indices start at 1"),
        (MARKET.replace("3 1 -2", "2.5 1 -2"), "entry 2 is at (2.5, 1)"),
        (MARKET.replace("3 2 3", "3 2 2"), "but more follow"),
        (MARKET.replace("3 2 3", "3 2 4"), "but 9 follow"),
        (MARKET.replace("real", "quaternion"), "'quaternion'"),
        (MARKET.replace("general", "symmetric"), "called symmetric but is 3 × 2"),
        (MARKET.replace("-2", "nan"), "NaN"),
        (MARKET.partition("\n")[2], "row, column and value"),
        (gzip.compress(MARKET.encode(), mtime=0)[:-6], "as gzip"),
        (petsc_bytes(MATRIX)[:-3], "bytes if real"),
        (petsc_bytes(MATRIX) * 2, "more than one PETSc matrix"),
        (petsc_bytes(MATRIX, scalar=">f4"), "in double precision"),
        (b"", "empty"),
    ],
)
def test_a_faulty_file_in_a_folder_is_named(tmp_path, content, cause, either_parser):
    message = refusal(pencil(tmp_path, content))
    assert message.startswith("A.dat")
    assert cause in message


def test_a_symmetric_matrix_with_both_triangles_is_not_doubled(tmp_path):
    for name in "AB":
        (tmp_path / name).write_text("%%MatrixMarket matrix coordinate real symmetric\n2 2 2\n1 2 5\n2 1 5\n")
    assert "both sides of the diagonal" in refusal(tmp_path)


def test_two_files_for_one_matrix_are_ambiguous(tmp_path):
    (pencil(tmp_path, MARKET) / "A.mtx.gz").write_bytes(gzip.compress(MARKET.encode(), mtime=0))
    assert "ambiguous: A.dat and A.mtx.gz" in refusal(tmp_path)


def test_one_matrix_alone_must_be_square(tmp_path):
    sp.save_npz(pencil(tmp_path, MARKET) / "C.npz", sp.csr_matrix(MATRIX))
    for name in ("A.dat", "B.npy", "C.npz"):
        assert "is 3 × 2; a matrix alone must be square" in refusal(tmp_path / name)


@pytest.mark.parametrize("layout", ["csr", "csc", "coo", "dia", "bsr"])
@pytest.mark.parametrize("dtype", [bool, np.int8, np.float32, complex])
def test_every_layout_of_scipys_npz_is_read(tmp_path, layout, dtype):
    matrix = sp.csr_matrix(np.random.default_rng(1).integers(-1, 2, (6, 4)).astype(dtype))
    for name in "AB":
        sp.save_npz(tmp_path / name, matrix.tobsr((3, 2)) if layout == "bsr" else matrix.asformat(layout), name == "A")
    assert_holds(rl.load(tmp_path), [matrix, matrix])


@pytest.mark.parametrize("index", [">i4", ">i8"])
@pytest.mark.parametrize("factor", [1, 1 + 2j])
@pytest.mark.parametrize("with_vector", [False, True])
def test_petsc_builds_are_told_apart_by_content(tmp_path, index, factor, with_vector):
    vector = np.array([1211214, 3], index).tobytes() + bytes(24) if with_vector else b""
    assert_holds(rl.load(pencil(tmp_path, petsc_bytes(factor * MATRIX, index) + vector)), [factor * MATRIX, MATRIX])
