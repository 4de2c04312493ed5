"""A pytest plug-in: deselects, by marker, what this stack cannot run, and fails the run if a test is skipped."""

import json
import shutil
import subprocess
import sys
from functools import cache
from pathlib import Path

import pytest


@cache
def stack():
    """What probe.py finds, asked in a child so that the tests' own process loads nothing early."""
    answer = subprocess.check_output([sys.executable, Path(__file__).with_name("probe.py"), "json"], timeout=120)
    return json.loads(answer)


def unavailable_markers():
    launcher = shutil.which("mpirun") or shutil.which("mpirun", path=Path(sys.executable).parent)
    available = {
        "mpi": stack()["mpi"] and launcher,
        "petsc": stack()["petsc"],
        "complex_petsc": (stack()["petsc"] or "").startswith("complex"),
    }
    return [marker for marker, present in available.items() if not present]


def pytest_configure():
    if stack()["faults"]:
        raise pytest.UsageError(f"{'; '.join(stack()['faults'])}. Load its module, or run scripts/setup --rebuild.")


def pytest_collection_modifyitems(config, items):
    markers = unavailable_markers()
    kept, left_out = [], []
    for item in items:
        (left_out if any(map(item.get_closest_marker, markers)) else kept).append(item)
    config.hook.pytest_deselected(items=left_out)
    items[:] = kept


def skipped(config):
    outcomes = config.pluginmanager.get_plugin("terminalreporter").stats
    return [*outcomes.get("skipped", []), *outcomes.get("xfailed", [])]


def pytest_sessionfinish(session):
    if skipped(session.config) and session.exitstatus == pytest.ExitCode.OK:
        session.exitstatus = pytest.ExitCode.TESTS_FAILED


def pytest_terminal_summary(terminalreporter, config):
    if markers := unavailable_markers():
        terminalreporter.line(f"This stack cannot run the tests marked {', '.join(markers)}; they were deselected.")
    for report in skipped(config):
        terminalreporter.line(f"FAILED {report.nodeid} - a skipped test fails the run; use a marker", red=True)
