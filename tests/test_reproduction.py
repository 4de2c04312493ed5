import sys

import pytest

from tests.launch import ROOT, launch


@pytest.mark.slow
def test_the_quick_reproduction_holds_and_writes_every_table_and_figure(tmp_path):
    done = launch([sys.executable, ROOT / "scripts" / "reproduce_paper", "--quick", "--out", tmp_path], timeout=400)
    assert done.returncode == 0, done.stderr[-4000:]
    assert done.stdout.count("Holds:") == 8 and "Table 1" in done.stdout and "Table 2" in done.stdout
    assert sorted(figure.name[:8] for figure in tmp_path.glob("*.png")) == [f"figure-{j}" for j in range(1, 6)]
    assert len(list(tmp_path.glob("*.md"))) == 4
