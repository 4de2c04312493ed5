"""Small files that claim or unpack to far more than they hold."""

import gzip
import io
import struct
import tracemalloc
import zipfile

import h5py
import numpy as np
import pytest
import scipy.io

import rmep_large as rl
from rmep_large.files.formats import FORMATS
from tests.files.writers import assert_holds, mat5_deflated, mat5_file, mat5_variable, refusal

# The bombs below unpack to this; reading one must take less than half.
BOMB_BYTES = 2**23
# The first would fit in the memory of many machines, and the others in none.
SIDES = [20_000, 2 * 10**9, 10**18]


@pytest.fixture
def frugal(monkeypatch):
    """Runs a call, and requires that it allocates little. The readers' buffers are made small, as the bombs are."""
    monkeypatch.setattr("rmep_large.files.text._BLOCK_CHARACTERS", 2**16)
    monkeypatch.setattr("rmep_large.files.text._LONGEST_LINE", 2**19)
    monkeypatch.setattr("rmep_large.files.tagged_bytes._STEP_BYTES", 2**16)
    _ = [entry.module for entry in FORMATS], rl.load, scipy.io  # Imports are not to be counted.

    def run(call, path):
        tracemalloc.start()
        try:
            outcome = call(path)
            assert tracemalloc.get_traced_memory()[1] < BOMB_BYTES // 2
        finally:
            tracemalloc.stop()
        return outcome

    return run


def npy_header(shape):
    header = io.BytesIO()
    np.lib.format.write_array_header_1_0(header, {"descr": "<f8", "fortran_order": False, "shape": shape})
    return header.getvalue()


def in_a_folder(content):
    def write(path, n):
        path.mkdir()
        for name in "AB":
            (path / name).write_bytes(content(n))

    return write


def npz(path, n):
    with zipfile.ZipFile(path, "w") as archive:
        for name in "AB":
            archive.writestr(f"{name}.npy", npy_header((n, n)) + bytes(8))


def mat5(path, n):
    shape = (min(n, 2**31 - 1),) * 2
    path.write_bytes(mat5_file(*(mat5_deflated(mat5_variable(name, 6, shape, (9, bytes(8)))) for name in (b"A", b"B"))))


def mat5_sparse(path, n):
    parts = (5, bytes(4)), (5, struct.pack("<2i", 0, 1)), (9, bytes(8))
    shape = (min(n * n, 2**31 - 1), 1)
    path.write_bytes(mat5_file(*(mat5_variable(name, 5, shape, *parts) for name in (b"A", b"B"))))


def hdf5(path, n):
    with h5py.File(path, "w") as file:
        for name in "AB":
            file.create_dataset(name, (min(n, 10**9),) * 2, float, chunks=(1, 1))[0, 0] = 1


def octave(header):
    return lambda path, n: path.write_text("".join(f"# name: {name}\n{header(n)}\n" for name in "AB"))


WRITERS = {
    "npz": npz,
    "mat5": mat5,
    "mat5 sparse": mat5_sparse,
    "hdf5": hdf5,
    "npy": in_a_folder(lambda n: npy_header((n, n))),
    "npy header": in_a_folder(lambda n: b"\x93NUMPY\x02\x00\xff\xff\xff\xff{"),
    "market array": in_a_folder(lambda n: b"%%%%MatrixMarket matrix array real general\n%d %d\n1\n" % (n, n)),
    "market shape": in_a_folder(lambda n: b"%%%%MatrixMarket matrix coordinate real general\n%d 1 1\n1 1 1\n" % n**2),
    "market count": in_a_folder(lambda n: b"%%%%MatrixMarket matrix coordinate real general\n2 2 %d\n1 1 1\n" % n**2),
    "petsc": in_a_folder(lambda n: np.array([1211216, n, n, n, 1, 0, 0], ">i8").tobytes()),
    "petsc dense": in_a_folder(lambda n: np.array([1211216, n, n, -1, 0], ">i8").tobytes()),
    "mat4": lambda path, n: path.write_bytes(struct.pack("<5i", 0, *[min(n, 2**31 - 1)] * 2, 0, 2) + b"A\0"),
    "harwell-boeing": in_a_folder(lambda n: b"title\n3 1 1 1\nRUA %d %d %d\n(8I9) (8I9) (4E20.9)\n1\n" % (n, n, n)),
    "octave": octave(lambda n: f"# type: matrix\n# rows: {n}\n# columns: {n}\n1"),
    "octave sparse": octave(
        lambda n: f"# type: sparse matrix\n# nnz: 1\n# rows: {min(n**2, 10**20)}\n# columns: 1\n1 1 1"
    ),
    "octave diagonal": octave(lambda n: f"# type: diagonal matrix\n# rows: {n**2}\n# columns: {n**2}\n1"),
    "octave cell": octave(lambda n: f"# type: cell\n# rows: {n}\n# columns: {n + 1}"),
}


@pytest.mark.parametrize("n", SIDES)
@pytest.mark.parametrize("kind", WRITERS)
def test_an_absurd_header_is_refused_before_allocating(tmp_path, frugal, kind, n):
    WRITERS[kind](tmp_path / "p", n)
    message = frugal(refusal, tmp_path / "p")
    assert any(word in message for word in ("claims", "damaged"))


def test_a_huge_unrelated_variable_is_not_unpacked(tmp_path, frugal):
    one = struct.pack("<d", 1)
    bomb = mat5_deflated(mat5_variable(b"big", 6, (BOMB_BYTES // 8, 1), (9, bytes(BOMB_BYTES))))
    (tmp_path / "p.mat").write_bytes(mat5_file(bomb, *(mat5_variable(n, 6, (1, 1), (9, one)) for n in (b"A", b"B"))))
    np.savez_compressed(tmp_path / "p.npz", big=np.zeros(BOMB_BYTES // 8), A=[[1]], B=[[1]])
    pencil = b"# name: A\n# type: scalar\n1\n# name: B\n# type: scalar\n1\n"
    row = b"# name: big\n# type: matrix\n# rows: 1\n# columns: %d\n%s\n" % (BOMB_BYTES // 2, b" 0" * (BOMB_BYTES // 2))
    (tmp_path / "p.gz").write_bytes(gzip.compress(row + pencil, 1))
    for name in ("p.mat", "p.npz", "p.gz"):
        assert_holds(frugal(rl.load, tmp_path / name), [np.ones((1, 1))] * 2)


def test_data_far_beyond_a_small_header_is_not_kept(tmp_path, frugal):
    tail = bytes(BOMB_BYTES)
    bomb = mat5_deflated(mat5_variable(b"A", 6, (1, 1), (9, bytes(8))) + tail)
    (tmp_path / "p.mat").write_bytes(mat5_file(bomb, mat5_variable(b"B", 6, (1, 1), (9, bytes(8)))))
    with zipfile.ZipFile(tmp_path / "p.npz", "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        archive.writestr("A.npy", npy_header((1, 1)) + tail)
        archive.writestr("B.npy", npy_header((1, 1)) + bytes(8))
    market = gzip.compress(b"%%MatrixMarket matrix array real general\n1 1\n" + b"1.00000000\n" * (BOMB_BYTES // 11), 1)
    in_a_folder(lambda _: market)(tmp_path / "folder", 0)
    for name in ("p.mat", "p.npz", "folder"):
        assert "damaged" in frugal(refusal, tmp_path / name)


def test_honest_data_that_outgrows_memory_is_refused(tmp_path, frugal, monkeypatch):
    np.savez_compressed(tmp_path / "p.npz", **dict.fromkeys("AB", np.zeros((BOMB_BYTES // 16, 1))))
    monkeypatch.setattr("rmep_large.parallel.memory._ALWAYS_FITS", 0)
    monkeypatch.setattr("rmep_large.parallel.memory.available_bytes", lambda: BOMB_BYTES // 2)
    assert "of memory" in frugal(refusal, tmp_path / "p.npz")
