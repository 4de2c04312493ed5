"""Small shell scripts that stand in for programs which a test machine lacks, or must not really run."""

from tests.launch import ENVIRONMENT


def write_script(path, body):
    """An executable that appends its name and arguments to ``calls`` beside it, and then runs ``body``."""
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(f'#!/bin/bash\nhere=$(dirname "$0")\necho "{path.name} $*" >>"$here/calls"\n{body}\n')
    path.chmod(0o755)
    return path


def calls(folder):
    return (folder / "calls").read_text().splitlines() if (folder / "calls").exists() else []


def first_on_path(folder):
    return f"{folder}:{ENVIRONMENT['PATH']}"
