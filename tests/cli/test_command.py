"""The command as a user runs it."""

import contextlib
import json
import os
import signal
import subprocess
import sys

import numpy as np
import pytest
import scipy.sparse as sp

import rmep_large as rl
from rmep_large.cli import main
from tests.launch import ENVIRONMENT, RMEP, launch
from tests.solve.every_method import equations_for, lowest_string_tuples, strings

SIZES = (9, 8)
LOWEST = ["--count", 4, "--target", "-1,any"]
WANTED = lowest_string_tuples(4, SIZES)


@pytest.fixture
def problem(tmp_path):
    rl.save(tmp_path / "strings.mat", rl.Problem(strings(SIZES)))
    return tmp_path / "strings.mat"


@pytest.fixture
def tall(tmp_path):
    rl.save(tmp_path / "tall.npz", rl.Problem(equations_for("plain")))
    return tmp_path / "tall.npz"


@pytest.fixture
def rmep(capsys):
    """Runs the command in this process, and returns its status, output and messages."""
    return lambda *words: (main([str(word) for word in words]), *capsys.readouterr())


def strict(text):
    return json.loads(text, parse_constant=lambda name: pytest.fail(f"{name} is not JSON"))


def as_complex(pairs):
    return np.array(pairs) @ [1, 1j]


def test_the_table_holds_the_tuples(rmep, problem):
    status, output, _ = rmep("eigs", problem, *LOWEST)
    header, *rows = (line.split() for line in output.splitlines()[:5])
    assert (status, header) == (0, ["#", "lambda_1", "lambda_2", "residual", "error", "index"])
    np.testing.assert_allclose(np.array(rows)[:, 1:3].astype(float), WANTED, rtol=1e-10)


def test_json_and_the_file_hold_the_same_tuples(rmep, problem, tmp_path):
    status, output, _ = rmep("eigs", problem, *LOWEST, "--json", "--out", tmp_path / "r.h5")
    answer = strict(output)
    assert {"method", "backend", "seconds", "homogeneous", "residuals", "errors", "notes"} <= set(answer)
    assert (status, answer["ranks"], answer["converged"]) == (0, 1, [True] * 4)
    np.testing.assert_allclose(as_complex(answer["values"]), WANTED, rtol=1e-10)
    np.testing.assert_array_equal(as_complex(answer["values"]), rl.load_result(tmp_path / "r.h5").values)


def test_an_infinite_tuple_is_null_in_json_and_named_in_the_table(rmep, tmp_path):
    rl.save(tmp_path / "p.npz", rl.Problem([[np.diag([2.0, 3]), np.diag([1.0, 0])]]))
    finite, infinite = strict(rmep("eig", tmp_path / "p.npz", "--json")[1])["values"]
    assert (as_complex(finite), infinite) == (pytest.approx([2]), [None])
    assert "at infinity" in rmep("eig", tmp_path / "p.npz")[1]


def test_best_keeps_the_smallest_residuals(rmep, tall):
    everything = strict(rmep("eig", tall, "--json")[1])["residuals"]
    assert strict(rmep("eig", tall, "--json", "--best", 3)[1])["residuals"] == pytest.approx(sorted(everything)[:3])
    assert rmep("eig", tall, "--best", 73)[::2] == (
        2,
        "rmep: error: --best is 73, but the problem has only 72 tuples\n",
    )


def test_eig_reuses_the_spectrum_in_its_checkpoint(rmep, tall, problem, tmp_path, monkeypatch):
    words = "--json", "--checkpoint", tmp_path / "state.h5"
    first = strict(rmep("eig", tall, *words)[1])
    monkeypatch.setattr("rmep_large.solve.complete.eig", lambda *_, **__: pytest.fail("solved again"))
    again = strict(rmep("eig", tall, *words)[1])
    assert again["values"] == first["values"]
    assert "read from the checkpoint" in again["notes"][-1]
    assert "another problem" in rmep("eig", problem, *words)[2]


def test_an_unconverged_run_still_prints_and_writes(rmep, tall, tmp_path):
    words = "alternate", tall, "--start", "-1,2+0.5i", "--plain", "--maxiter", 3
    status, output, messages = rmep(*words, "--json", "--out", tmp_path / "r.npz")
    answer = strict(output)
    assert (status, answer["converged"], answer["iterations"]) == (3, False, 3)
    assert "not converged" in messages
    assert rl.load_result(tmp_path / "r.npz").theta == answer["theta"]
    assert "not converged" in rmep(*words)[1]


def test_the_papers_test_stops_sooner(rmep, tall):
    words = "alternate", tall, "--start", "1,1", "--plain", "--json"
    assert strict(rmep(*words, "--stop", "paper")[1])["iterations"] < strict(rmep(*words)[1])["iterations"]


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("--out absent/r.h5", "folder"),
        ("--out r.docx", ".csv"),
        ("--out strings.mat", "overwrite the problem"),
        ("--out link.mat", "overwrite the problem"),
        ("--out s.h5 --checkpoint ./s.h5", "its own file"),
        ("--checkpoint strings.mat", "not a checkpoint"),
        ("--checkpoint-interval 5", "needs --checkpoint"),
        ("--backend scipy --petsc -eps_monitor", "slepc"),
        ("--target 1,2,3", "target"),
        ("--count 73", "count"),
    ],
)
def test_bad_input_is_one_line_before_any_work_and_loses_nothing(rmep, problem, monkeypatch, words, cause):
    monkeypatch.chdir(problem.parent)
    os.symlink(problem, "link.mat")
    before = problem.read_bytes()
    status, output, messages = rmep("eigs", problem, "--progress", *words.split())
    assert (status, output, messages.count("\n"), cause in messages) == (2, "", 1, True)
    assert (problem.read_bytes(), sorted(os.listdir())) == (before, ["link.mat", "strings.mat"])


def test_out_may_join_a_problems_folder_but_not_replace_its_matrices(rmep, tmp_path):
    for name, matrix in zip("AB", strings(SIZES)[0], strict=False):
        sp.save_npz(tmp_path / f"{name}.npz", matrix)
    assert "overwrite the problem" in rmep("eig", tmp_path, "--out", tmp_path / "B.npz")[2]
    assert rmep("eig", tmp_path, "--out", tmp_path / "answer.npz")[0] == 0


def test_results_are_printed_when_the_write_fails(rmep, problem, tmp_path, monkeypatch):
    monkeypatch.setattr("rmep_large.cli.files.check_destination", lambda *_: None)
    status, output, messages = rmep("eigs", problem, *LOWEST, "--json", "--out", tmp_path / "vanished" / "r.h5")
    assert (status, "not saved" in messages) == (2, True)
    np.testing.assert_allclose(as_complex(strict(output)["values"]), WANTED, rtol=1e-10)


def test_a_gallery_name_without_its_prefix_gets_the_remedy(rmep):
    assert "write gallery:mathieu,n=9" in rmep("eigs", "mathieu,n=9")[2]


def test_a_file_name_cannot_steer_the_terminal(rmep):
    status, _, messages = rmep("eig", "\x1b[2J[bold]{0}%s.mat")
    assert (status, "\x1b" in messages, "[bold]{0}%s.mat" in messages) == (2, False, True)


def test_info_forecasts_without_building_a_row(rmep, monkeypatch):
    unbuildable = rl.LazyRows((10**9, 10**9), lambda *_: pytest.fail("a row was built"), nnz=3 * 10**9)
    monkeypatch.setattr("rmep_large.gallery.registry.build", lambda _: rl.Problem([[unbuildable] * 3] * 2))
    alone, spread = (strict(rmep("info", "gallery:huge", "--json", "--ranks", ranks)[1]) for ranks in (1, 1000))
    assert (alone["method"], alone["tuples"]) == ("subspace", 10**18)
    assert spread["peak_bytes"] < alone["peak_bytes"] / 100
    assert "1,000,000,000" in rmep("info", "gallery:huge")[1]


def test_a_gallery_problem_written_to_a_file_has_the_same_tuples(rmep, tmp_path):
    assert "mathieu" in rmep("gallery")[1]
    assert "alpha=2" in rmep("gallery", "mathieu,alpha=2,n=12")[1]
    assert "mathieu" in [entry["name"] for entry in strict(rmep("gallery", "--json")[1])["problems"]]
    assert rmep("gallery", "mathieu,n=12", "--out", tmp_path / "m.mat")[0] == 0
    built, read = (rmep("eigs", name, "--json")[1] for name in ("gallery:mathieu,n=12", tmp_path / "m.mat"))
    np.testing.assert_allclose(as_complex(strict(read)["values"]), as_complex(strict(built)["values"]), rtol=1e-8)
    assert rmep("gallery", "--out", tmp_path / "m.mat")[0] == 2


def test_progress_shows_on_a_terminal_and_when_asked_and_nowhere_else(rmep, tall):
    words = ["alternate", str(tall), "--json"]
    assert rmep(*words)[2] == ""
    assert "theta" in rmep(*words, "--progress")[2]
    screen, terminal = os.openpty()
    environment = ENVIRONMENT | {"TERM": "xterm", "COLUMNS": "120"}
    done = subprocess.run([RMEP, *words], stdout=subprocess.PIPE, stderr=terminal, env=environment, timeout=120)
    os.close(terminal)
    assert b"theta" in b"".join(read_until_closed(screen))
    assert strict(done.stdout)["converged"]


def read_until_closed(screen):
    with open(screen, "rb", buffering=0) as stream, contextlib.suppress(OSError):
        yield from iter(lambda: stream.read(4096), b"")


def test_a_closed_pipe_is_quiet_and_the_file_is_written(problem, tmp_path):
    reader, writer = os.pipe()
    os.close(reader)
    command = [sys.executable, "-m", "rmep_large", "eigs", problem, "--out", tmp_path / "r.csv"]
    done = subprocess.run(command, stdout=writer, stderr=subprocess.PIPE, env=ENVIRONMENT, timeout=120)
    os.close(writer)
    assert (done.returncode, done.stderr) == (0, b"")
    assert len((tmp_path / "r.csv").read_text().splitlines()) == 7


def test_ctrl_c_ends_a_solve_without_a_traceback(tall):
    source = """
import signal, sys
from rmep_large.cli import main, progress
signal.signal(signal.SIGINT, signal.default_int_handler)
progress.describe = lambda _: signal.raise_signal(signal.SIGINT)
sys.exit(main())
"""
    done = launch([sys.executable, "-c", source, "alternate", tall, "--progress"])
    assert (done.returncode, done.stdout, done.stderr) == (-signal.SIGINT, "", "")


@pytest.mark.complex_petsc
def test_petsc_options_arrive_and_their_output_stays_out_of_the_json(problem):
    words = [RMEP, "eigs", problem, *LOWEST, "--json", "--method", "krylov-schur", "--backend", "slepc"]
    done = launch([*words, "--petsc", "-eps_view -log_view"], PETSC_OPTIONS="-eps_converged_reason")
    np.testing.assert_allclose(as_complex(strict(done.stdout)["values"]), WANTED, rtol=1e-9)
    assert all(text in done.stderr for text in ("EPS Object", "Performance Summary", "CONVERGED_TOL"))
