"""Reading only one's own rows, and writing without gathering."""

import numpy as np
import psutil
import pytest
import scipy.sparse as sp

import rmep_large as rl
from tests.files import collective
from tests.files.writers import MATRICES, assert_holds, cell_of, petsc_bytes, write_v73

ROWS = 150_000
BAND = sp.diags([np.arange(1.0, ROWS - 1), 1j * np.arange(ROWS - 2.0)], [0, -2], (ROWS, ROWS - 2), format="csr")
PENCIL = {"A": BAND, "B": BAND.real}


@pytest.fixture(scope="module")
def stored(tmp_path_factory):
    folder = tmp_path_factory.mktemp("lazy")
    rl.save(folder / "hdf5.h5", rl.Problem([list(PENCIL.values())]))
    write_v73(folder / "v73", PENCIL)
    (folder / "petsc").mkdir()
    for (name, matrix), index in zip(PENCIL.items(), (">i4", ">i8"), strict=True):
        (folder / "petsc" / name).write_bytes(petsc_bytes(matrix, index))
    return folder


@pytest.fixture
def as_one_of_many(monkeypatch):
    monkeypatch.setattr("rmep_large.files.assembly.several_ranks", lambda: True)


@pytest.mark.parametrize("name", ["hdf5.h5", "v73", "petsc"])
def test_any_rows_can_be_read_alone(stored, as_one_of_many, monkeypatch, name):
    monkeypatch.setattr("rmep_large.files.matlab_hdf5._SCANNED_ENTRIES", 100_000)
    monkeypatch.chdir(stored)
    (equation,) = rl.load(name).equations
    monkeypatch.chdir("/")
    for lazy, matrix in zip(equation, PENCIL.values(), strict=True):
        assert (lazy.shape, lazy.dtype, lazy.nnz) == (matrix.shape, matrix.dtype, matrix.nnz)
        for start, stop in ((0, ROWS), (0, 0), (ROWS, ROWS), (3, 4), (2**16, 2**17), (65_000, 140_000)):
            block = lazy.rows(start, stop)
            assert block.shape == (stop - start, ROWS - 2)
            assert (block != matrix[start:stop]).nnz == 0


def test_a_sparse_matrix_in_a_cell_array_is_lazy_and_a_dense_one_is_not(tmp_path, as_one_of_many):
    problem = rl.load(write_v73(tmp_path / "p", {"A": cell_of(MATRICES)}))
    assert [isinstance(matrix, rl.LazyRows) for matrix in problem.equations[0]] == [False, True, True]
    assert_holds(problem)


@pytest.mark.parametrize("name", ["hdf5.h5", "petsc"])
def test_a_few_rows_cost_a_small_part_of_the_file(stored, as_one_of_many, name):
    lazy, process = rl.load(stored / name).equations[0][0], psutil.Process()
    before = process.io_counters().read_chars
    lazy.rows(100_000, 100_100)
    assert process.io_counters().read_chars - before < 20 * BAND.nnz / 3


def test_a_late_fault_names_the_file(tmp_path, as_one_of_many):
    for name, value in (("A", 1.0), ("B", np.nan)):
        (tmp_path / name).write_bytes(petsc_bytes([[value], [2.0]]))
    ((first, second),) = rl.load(tmp_path).equations
    assert second.rows(1, 2).toarray() == 2
    with pytest.raises(rl.InputError, match=f"{tmp_path}/B: .*NaN"):
        second.rows(0, 1)
    (tmp_path / "A").write_bytes(petsc_bytes(np.eye(2)))
    with pytest.raises(rl.InputError, match="changed since it was loaded"):
        first.rows(0, 1)
    (tmp_path / "A").unlink()
    with pytest.raises(rl.InputError, match="No such file"):
        first.rows(0, 1)


@pytest.mark.mpi
def test_ranks_save_checkpoint_and_plot_together(tmp_path, run_on_ranks):
    passed = run_on_ranks(
        f"from tests.files import collective; collective.run('{tmp_path}', collective.PLAIN)", ranks=3
    )
    assert passed.split() == [check.__name__ for check in collective.PLAIN]


@pytest.mark.mpi
@pytest.mark.petsc
def test_petscs_matrices_are_saved_and_its_files_read(tmp_path, run_on_ranks):
    passed = run_on_ranks(
        f"from tests.files import collective; collective.run('{tmp_path}', collective.PETSC)", ranks=2
    )
    assert passed.split() == [check.__name__ for check in collective.PETSC]
