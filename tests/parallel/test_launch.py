import os

import pytest

from rmep_large.parallel import launch


@pytest.mark.parametrize(
    ("variables", "terminal", "size", "rank"),
    [
        ({}, True, 1, 0),
        ({"SLURM_NTASKS": "64", "SLURM_PROCID": "3"}, False, 1, 0),
        ({"SLURM_STEP_NUM_TASKS": "4", "SLURM_PROCID": "3"}, False, 4, 3),
        ({"SLURM_STEP_NUM_TASKS": "4", "SLURM_PROCID": "0", "SLURM_PTY_PORT": "1"}, True, 1, 0),
        ({"SLURM_STEP_NUM_TASKS": "4", "SLURM_PROCID": "0", "SLURM_PTY_PORT": "1"}, False, 4, 0),
        ({"SLURM_STEP_NUM_TASKS": "2", "SLURM_PROCID": "1", "PMI_SIZE": "8", "PMI_RANK": "5"}, False, 8, 5),
        ({"PMI_SIZE": "²", "PMI_RANK": ""}, False, 1, 0),
    ],
)
def test_the_innermost_launchers_word_counts(monkeypatch, variables, terminal, size, rank):
    monkeypatch.setattr(os, "environ", variables)
    monkeypatch.setattr(os, "isatty", lambda _: terminal)
    assert (launch.announced_size()[0], launch.announced_rank()) == (size, rank)
