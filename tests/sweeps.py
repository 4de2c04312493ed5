"""Parameters of which a few always run, and the rest only with ``scripts/test --slow``."""

import itertools

import pytest

ParameterSet = type(pytest.param())


def slow(*values):
    return pytest.param(*values, marks=pytest.mark.slow)


def sweep(*axes, quick):
    """Every combination of one value from each axis, slow unless ``quick(*values)``. Values keep their own marks."""
    axes = [[entry if isinstance(entry, ParameterSet) else pytest.param(entry) for entry in axis] for axis in axes]
    cases = []
    for entries in itertools.product(*axes):
        values = [value for entry in entries for value in entry.values]
        marks = [mark for entry in entries for mark in entry.marks]
        cases.append(pytest.param(*values, marks=marks if quick(*values) else [*marks, pytest.mark.slow]))
    return cases
