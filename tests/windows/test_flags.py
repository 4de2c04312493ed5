"""The flags for windows and indices, and the figure of a window."""

import json

import numpy as np
import pytest

import rmep_large as rl
from rmep_large.cli import main
from tests.known import crossing_planes, paper_strings

EQUATIONS, EXACT = paper_strings(60)
WINDOW = ["--target", "200,any", "--radius", 100]
NUMBER = (np.abs(EXACT[:, 0] - 200) <= 100).sum()


@pytest.fixture
def rmep(capsys, tmp_path):
    """Runs a command on the two strings, and returns its status, output and messages."""
    rl.save(tmp_path / "strings.npz", rl.Problem(EQUATIONS))
    return lambda command, *words: (
        main([command, str(tmp_path / "strings.npz"), *map(str, words)]),
        *capsys.readouterr(),
    )


def test_a_window_is_counted_forecast_and_solved(rmep):
    assert rmep("count", *WINDOW)[1].splitlines()[0] == str(NUMBER)
    counted, forecast, solved = (json.loads(rmep(name, *WINDOW, "--json")[1]) for name in ("count", "info", "eigs"))
    assert counted["count"] == forecast["count"] == len(solved["values"]) == len(solved["indices"]) == NUMBER
    assert counted["certificate"] == "proof" and forecast["estimated_seconds"] > 0
    assert f"The window holds {NUMBER} tuples" in rmep("info", *WINDOW)[1]


def test_a_forecast_says_why_a_window_cannot_be_counted(tmp_path, capsys):
    rl.save(tmp_path / "planes.npz", rl.Problem(crossing_planes(0, (9, 8))[0]))
    assert main(["info", str(tmp_path / "planes.npz"), "--radius", "1"]) == 0
    assert "since equation 1 is not Hermitian" in capsys.readouterr().out


def test_indices_are_in_the_table(rmep):
    status, table, _ = rmep("eigs", "--index", "40,25", "--index", "0,0")
    assert status == 0 and [line.split()[-1] for line in table.splitlines()[:3]] == ["index", "40,25", "0,0"]
    assert json.loads(rmep("eigs", "--count", 1, "--target", "Highest,any", "--json")[1])["indices"] == [[59, 59]]


def test_a_file_holds_vectors_unless_it_is_to_hold_values_only(rmep, tmp_path):
    for flags, number in (([], 2), (["--values-only"], 0)):
        assert rmep("eigs", *WINDOW, "--out", tmp_path / "window.h5", *flags)[0] == 0
        assert len(rl.load_result(tmp_path / "window.h5").vectors) == number
    assert main(["plot", str(tmp_path / "window.h5"), "--out", str(tmp_path / "window.png")]) == 0


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["eigs", "--radius", "-1"], "--radius: must be a finite number, 0 or more"),
        (["eigs", "--radius", "1", "--count", "3"], "--radius cannot go with --count"),
        (["eigs", "--index", "0,0", "--target", "0,0"], "--index cannot go with --target"),
        (["eigs", "--index", "-1,0"], "--index: must be a whole number"),
        (["eigs", "--index", "60,0"], "out of range"),
        (["eigs", "--radius", "1", "--target", "lowest,any"], "'lowest'"),
        (["count"], "--radius"),
    ],
)
def test_flags_that_do_not_fit_are_refused(rmep, words, message):
    status, output, messages = rmep(*words)
    assert (status, output) == (2, "") and message in messages


def test_a_figure_labels_as_many_tuples_as_it_has_room_for():
    problem = rl.Problem(EQUATIONS)
    few, many = (rl.eigs_within(problem, (0, None), radius, vectors=False) for radius in (60, 2500))
    labels = {text.get_text(): tuple(text.xy) for text in rl.plots.figure(few, "tuples").axes[0].texts}
    assert labels == {f"{i},{j}": tuple(value) for (i, j), value in zip(few.indices, few.values.real, strict=True)}
    assert 10 < len(rl.plots.figure(many, "tuples").axes[0].texts) < len(many) / 2
