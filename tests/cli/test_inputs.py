"""The ways to hand matrices to the command."""

import json

import numpy as np
import pytest
import scipy.io
import scipy.linalg

import rmep_large as rl
from rmep_large.cli import main
from tests.files.writers import petsc_bytes

K = np.array([[2.0, -1, 0], [-1, 3, -1], [0, -1, 4]])
M = np.diag([1.0, 2, 3])


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    scipy.io.mmwrite("stiffness.mtx", K)
    np.savetxt("mass.csv", M, delimiter=",")
    scipy.io.savemat("frame.mat", {"K": K, "M": M, "C": K + M, "model": {"s": K, "m": M}})
    (tmp_path / "half").mkdir()
    (tmp_path / "half" / "K.dat").write_bytes(petsc_bytes(np.triu(K)))
    np.savez(tmp_path / "half" / "M.npz", M)


@pytest.mark.parametrize(
    "words", ["stiffness.mtx mass.csv", "frame.mat", "frame.mat --matrices model.s,model.m", "half --symmetric"]
)
def test_a_stiffness_and_a_mass_matrix_are_solved_as_they_come(capsys, words):
    assert main(["eigs", *words.split(), "--json"]) == 0
    values = np.array(json.loads(capsys.readouterr().out)["values"]) @ [1, 1j]
    np.testing.assert_allclose(values.ravel(), scipy.linalg.eigvalsh(K, M))
    assert main(["info", *words.split()]) == 0


@pytest.mark.parametrize(("name", "note"), [("frame.mat", "using K, M, and not C"), ("half", "--symmetric")])
def test_a_note_on_the_files_is_said_once_and_kept_with_the_result(capsys, name, note):
    assert main(["eigs", name, "--out", "r.npz"]) == 0
    assert capsys.readouterr().err.count(note) == 1
    assert note in rl.load_result("r.npz").info.notes[0]
    assert main(["count", name, "--radius", "9", "--json"]) == 0
    assert note in json.loads(capsys.readouterr().out)["notes"][0]


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("stiffness.mtx mass.csv --out mass.csv", "would overwrite"),
        ("half --out half/M.npz", "would overwrite"),
        ("gallery:mathieu --symmetric", "a gallery problem is complete"),
        ("stiffness.mtx absent.mtx", "error: absent.mtx: there is no such file"),
    ],
)
def test_inputs_that_do_not_go_together_are_refused(capsys, words, cause):
    assert main(["eigs", *words.split()]) == 2
    assert cause in capsys.readouterr().err
