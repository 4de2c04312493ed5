"""The benchmarks run, and their own checks of the answers hold. No time is judged here."""

import json
import sys

import pytest

from tests.launch import ROOT, launch


@pytest.mark.mpi
@pytest.mark.complex_petsc
def test_every_benchmark_runs_at_tiny_sizes_and_draws_its_ratios(tmp_path):
    done = launch(
        [sys.executable, ROOT / "scripts/benchmarks", "--quick", "--repeats", 1, "--out", tmp_path], timeout=500
    )
    assert done.returncode == 0, done.stderr[-2000:]
    assert [row["ours"] for row in json.loads((tmp_path / "misses.json").read_text())] == [0, 0]
    assert (tmp_path / "baseline.png").read_bytes().startswith(b"\x89PNG")
