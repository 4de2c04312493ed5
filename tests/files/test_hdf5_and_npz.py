import os
import pickle
import sys
import zlib

import h5py
import numpy as np
import pytest
import scipy.sparse as sp
from scipy.sparse.linalg import aslinearoperator

import rmep_large as rl
from tests.files.writers import DENSE, MATRICES, SAMPLES, assert_holds, refusal, write_v73
from tests.launch import launch

SUFFIXES = [".h5", ".npz", ".mat"]
PROBLEM = rl.Problem([list(MATRICES.values())[:3], list(MATRICES.values())[3:]], source="gallery:é")
SQUARE = np.array([[1.0, 2], [0, 3]])


def sparse_group(file, name, matrix, **attributes):
    group = file.create_group(name)
    group.attrs.update(attributes)
    for part in ("data", "indices", "indptr"):
        group[part] = getattr(matrix, part)


@pytest.mark.parametrize("suffix", [*SUFFIXES, ".HDF5"])
def test_a_problem_comes_back_with_its_sparse_matrices_sparse(tmp_path, suffix):
    rl.save(tmp_path / f"p{suffix}", PROBLEM)
    problem = rl.load(tmp_path / f"p{suffix}")
    assert_holds(problem)
    assert [sp.issparse(matrix) for matrix in problem.equations[0]] == [False, True, True]
    assert os.listdir(tmp_path) == [f"p{suffix}"]


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_problems_of_format_version_1_still_open(suffix):
    assert_holds(rl.load(SAMPLES / f"problem_v1{suffix}"))


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_lazy_rows_are_saved_a_piece_at_a_time(tmp_path, suffix, monkeypatch):
    monkeypatch.setattr("rmep_large.files.streams.PIECE_BYTES", 1000)
    matrix, asked = sp.random(90, 70, 0.1, "csr", random_state=0), []

    def rows(start, stop):
        asked.append(stop - start)
        return matrix[start:stop]

    pencil = [rl.LazyRows(matrix.shape, rows, complex, matrix.nnz), sp.csr_matrix(matrix.shape)]
    rl.save(tmp_path / f"p{suffix}", rl.Problem([pencil]))
    assert sum(asked) == 90
    assert max(asked) < 10
    assert_holds(rl.load(tmp_path / f"p{suffix}"), [matrix, pencil[1]])


def test_what_cannot_be_saved_is_refused_by_name(tmp_path):
    with pytest.raises(rl.InputError, match="B11 is a LinearOperator"):
        rl.save(tmp_path / "p.h5", rl.Problem([[SQUARE, aslinearoperator(SQUARE)]]))
    with pytest.raises(rl.InputError, match=r"must end in \.h5, \.hdf5, \.npz or \.mat"):
        rl.save(tmp_path / "p.csv", PROBLEM)
    with pytest.raises(rl.InputError, match="path must be a file name"):
        rl.save(PROBLEM, tmp_path / "p.h5")
    with pytest.raises(rl.InputError, match="problem must be a Problem"):
        rl.save(tmp_path / "p.h5", [[SQUARE, SQUARE]])
    huge = rl.LazyRows((2**31, 2), lambda start, stop: pytest.fail("no row is needed"), nnz=1)
    with pytest.raises(rl.InputError, match=r"A1 is too large for a \.mat file|Save to \.h5"):
        rl.save(tmp_path / "p.mat", rl.Problem([[huge, huge]]))
    assert os.listdir(tmp_path) == []


def test_plain_datasets_and_soft_links_are_read(tmp_path):
    with h5py.File(tmp_path / "p", "w") as file:
        for name, matrix in DENSE.items():
            file.create_dataset(f"store/{name}", data=matrix.astype(matrix.dtype.newbyteorder(">")), compression="gzip")
            file[name.lower()] = h5py.SoftLink(f"/shortcut/./{name}")
        file["shortcut"], file["note"], file["A"] = h5py.SoftLink("store"), "text", h5py.SoftLink("nowhere")
        file["b"] = h5py.ExternalLink("other.h5", "/")
        file.create_dataset("unrelated", (10**9, 10**9), float, chunks=(1, 1))
    assert_holds(rl.load(tmp_path / "p"))


def test_sparse_groups_of_other_writers_are_read(tmp_path):
    with h5py.File(tmp_path / "p", "w") as file:
        sparse_group(file, "A", sp.csc_matrix(SQUARE), h5sparse_format="csc", h5sparse_shape=(2, 2))
        sparse_group(file, "B", sp.csr_matrix(SQUARE), shape=(2, 2), **{"encoding-type": "csr_matrix"})
    assert_holds(rl.load(tmp_path / "p"), [SQUARE, SQUARE])
    with h5py.File(tmp_path / "p", "a") as file:
        del file["B"].attrs["encoding-type"]
    assert "by rows or by columns" in refusal(tmp_path / "p")


@pytest.mark.parametrize("way", ["link", "soft link to a link", "storage", "virtual", "part"])
def test_nothing_outside_an_hdf5_file_is_read(tmp_path, way):
    with h5py.File(tmp_path / "other.h5", "w") as file:
        file["M"] = SQUARE
    SQUARE.tofile(tmp_path / "raw")
    with h5py.File(tmp_path / "p", "w") as file:
        file["A"], file["door"] = SQUARE, h5py.ExternalLink(tmp_path / "other.h5", "/")
        if way == "storage":
            file.create_dataset("B", (2, 2), float, external=[(tmp_path / "raw", 0, 32)])
        elif way == "virtual":
            layout = h5py.VirtualLayout((2, 2), float)
            layout[:] = h5py.VirtualSource(tmp_path / "other.h5", "M", (2, 2))
            file.create_virtual_dataset("B", layout)
        elif way == "soft link to a link":
            file["B"] = h5py.SoftLink("/door/M")
        else:
            file["B/data" if way == "part" else "B"] = h5py.ExternalLink(tmp_path / "other.h5", "/M")
    assert "never followed" in refusal(tmp_path / "p")


def test_a_loop_of_soft_links_ends(tmp_path):
    with h5py.File(tmp_path / "p", "w") as file:
        file["A"], file["B"] = h5py.SoftLink("B"), h5py.SoftLink("A")
    assert "loop" in refusal(tmp_path / "p")


def test_a_corrupt_heap_of_strings_does_not_hang(tmp_path):
    with h5py.File(tmp_path / "p", "w") as file:
        sparse_group(file, "A", sp.csr_matrix(SQUARE), format="csr", shape=(2, 2))
    data = bytearray((tmp_path / "p").read_bytes())
    start = data.index(b"GCOL") + 16
    data[start : start + 64] = bytes(64)
    (tmp_path / "p").write_bytes(data)
    done = launch([sys.executable, "-c", f"import rmep_large as rl; rl.load('{tmp_path}/p')"], timeout=60)
    assert "InputError" in done.stderr
    assert "damaged" in done.stderr


@pytest.mark.parametrize(
    ("options", "chunk"),
    [
        ({"fletcher32": True}, b"\0"),
        ({"compression": "gzip"}, zlib.compress(bytes(8))),
        ({"compression": "gzip"}, zlib.compress(bytes(10**7))),
    ],
    ids=["shorter than its checksum", "too short", "too long"],
)
def test_a_chunk_of_the_wrong_size_is_refused(tmp_path, options, chunk):
    with h5py.File(tmp_path / "p", "w") as file:
        file.create_dataset("A", data=np.eye(500), shuffle=True, fletcher32=True, compression="gzip")
        file.create_dataset("B", (500, 500), float, chunks=(500, 500), **options).id.write_direct_chunk((0, 0), chunk)
    assert refusal(tmp_path / "p").startswith("B: the file is damaged or cut short (as HDF5: a chunk")


@pytest.mark.parametrize("dtype", ["?", "u1", ">i2", "f2", ">f4", "c8", ">c16", np.longdouble, np.clongdouble])
def test_every_standard_number_type_of_hdf5_is_read(tmp_path, dtype):
    with h5py.File(tmp_path / "p", "w") as file:
        file["A"] = file["B"] = SQUARE.astype(dtype)
    assert_holds(rl.load(tmp_path / "p"), [SQUARE.astype(dtype)] * 2)


def test_a_damaged_number_type_is_refused(tmp_path):
    data = write_v73(tmp_path / "p", MATRICES).read_bytes()
    bias_of_the_real_part = b"\xff\x03\x00\x00imag"
    assert bias_of_the_real_part in data
    (tmp_path / "p").write_bytes(data.replace(bias_of_the_real_part, b"\xff\x00\x00\x00imag"))
    assert "no standard type" in refusal(tmp_path / "p")


class _Trap:
    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return os.mkdir, (str(self.path),)


def test_pickles_are_never_loaded(tmp_path):
    trap = np.array(_Trap(tmp_path / "sprung"), object)
    np.savez(tmp_path / "unrelated.npz", notes=trap, A=trap, **DENSE)
    assert_holds(rl.load(tmp_path / "unrelated.npz"))
    np.savez(tmp_path / "needed.npz", **(DENSE | {"B12": trap}))
    assert "B12: it is a pickled Python object" in refusal(tmp_path / "needed.npz")
    np.savez(tmp_path / "most.npz", **(DENSE | dict.fromkeys(("B12", "A2", "B21", "B22"), trap)))
    assert "pickled" in refusal(tmp_path / "most.npz")
    (tmp_path / "plain.npz").write_bytes(pickle.dumps(trap))
    assert "pickle" in refusal(tmp_path / "plain.npz")
    assert not (tmp_path / "sprung").exists()


def test_paths_that_hold_no_problem_are_explained(tmp_path):
    assert "no such file" in refusal(tmp_path / "absent.mat")
    assert "Names found: none" in refusal(tmp_path)
    os.mkfifo(tmp_path / "pipe")
    assert "not a regular file" in refusal(tmp_path / "pipe")
    (tmp_path / "p").write_bytes(b"Octave-1-L\0")
    assert "save -v7" in refusal(tmp_path / "p")
    for path in (None, 3, "", "a\0b"):
        with pytest.raises(rl.InputError, match="path must be a file name"):
            rl.load(path)
