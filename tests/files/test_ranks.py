"""Reading only one's own rows, and writing without gathering."""

import os

import numpy as np
import psutil
import pytest
import scipy.sparse as sp

import rmep_large as rl
from tests.files.writers import MATRICES, assert_holds, cell_of, petsc_bytes, write_v73
from tests.launch import run_script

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
    monkeypatch.setattr("rmep_large.files.load_problem.several_ranks", lambda: True)


@pytest.mark.parametrize("name", ["hdf5.h5", "v73", "petsc"])
def test_any_rows_can_be_read_alone(stored, as_one_of_many, monkeypatch, name):
    monkeypatch.setattr("rmep_large.files.hdf5_matlab._SCANNED_ENTRIES", 100_000)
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
def test_spread_results_are_saved_whole_and_failures_reach_every_rank(tmp_path):
    output = run_script(
        f"""
        import sys, tracemalloc
        from dataclasses import replace
        import h5py, numpy as np, rmep_large as rl
        from rmep_large.parallel.layout import RowLayout
        from rmep_large.parallel.ranks import Ranks
        from rmep_large.files import tall
        from tests.files.results import assert_same, minimum, spectrum

        ranks = Ranks.of(None)
        tall.PIECE_BYTES = 40

        def spread(blocks):
            # The first equation is on ranks 0 and 2, and the second on rank 1.
            a, b = map(len, blocks)
            rows = [(range(2), range(0)), (range(0), range(b)), (range(2, a), range(0))][ranks.rank]
            mine = tuple(block[r.start:r.stop] if r else block[:0].real for block, r in zip(blocks, rows))
            return mine, RowLayout(rows, (a, b), ranks)

        def by_rows(result):
            changes = dict(zip(("vectors", "layout"), spread(result.vectors)))
            if isinstance(result, rl.Minimum):
                changes.update(zip(("misfits", "misfit_layout"), spread(result.misfits)))
                changes["others"] = tuple(map(by_rows, result.others))
            return replace(result, **changes)

        for result in (spectrum(), spectrum(0), minimum()):
            for suffix in (".h5", ".npz", ".mat"):
                path = "{tmp_path}/r" + suffix
                by_rows(result).save(path)
                assert_same(rl.load_result(path), result)
                ranks.check()
                result.save(path)  # Whole vectors, from all ranks at once.
                assert_same(rl.load_result(path), result)
            by_rows(result).save("{tmp_path}/r.csv")
        for path in ("{tmp_path}/absent/r.h5", "{tmp_path}/r.txt"):
            try:
                by_rows(spectrum()).save(path)
            except rl.InputError:
                sys.stdout.write("refused\\n")

        tall.PIECE_BYTES, n = 2**18, 300_000
        rows = range(ranks.rank * n, (ranks.rank + 1) * n)
        layout = RowLayout((rows,), (3 * n,), ranks)
        large = replace(spectrum(3, 1), vectors=(np.full((n, 3), ranks.rank + 0.5),), layout=layout)
        for suffix in (".h5", ".npz"):
            tracemalloc.start()
            large.save("{tmp_path}/r" + suffix)
            assert tracemalloc.get_traced_memory()[1] < large.vectors[0].nbytes / 3
            tracemalloc.stop()
            assert (rl.load_result("{tmp_path}/r" + suffix).vectors[0][rows] == ranks.rank + 0.5).all()
        """,
        ranks=3,
    )
    assert output.count("refused") == 6
    assert sorted(os.listdir(tmp_path)) == ["r.csv", "r.h5", "r.mat", "r.npz"]


@pytest.mark.mpi
@pytest.mark.petsc
def test_a_spread_petsc_matrix_is_saved_and_comes_back_lazy(tmp_path):
    run_script(
        f"""
        from mpi4py import MPI
        from petsc4py import PETSc
        import scipy.sparse as sp, rmep_large as rl
        from tests.files.writers import assert_holds

        whole = sp.random(7, 5, 0.5, "csr", random_state=0)
        mine = whole[:4] if MPI.COMM_WORLD.rank == 0 else whole[4:]
        spread = PETSc.Mat().createAIJ(((mine.shape[0], 7), (None, 5)), csr=(mine.indptr, mine.indices, mine.data))
        spread.assemble()
        lazy = rl.LazyRows((7, 5), lambda start, stop: 2 * whole[start:stop])
        for suffix in (".npz", ".mat", ".h5"):
            rl.save("{tmp_path}/p" + suffix, rl.Problem([[lazy, spread]]))
            again = rl.load("{tmp_path}/p" + suffix)
            assert_holds(again, [2 * whole, whole])
        assert isinstance(again.equations[0][1], rl.LazyRows)
        """,
        ranks=2,
    )
    assert sorted(os.listdir(tmp_path)) == ["p.h5", "p.mat", "p.npz"]
