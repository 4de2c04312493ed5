"""Reproduces each table and figure of section 6 of Han, Zhang and Li's paper, by the paper's own route."""

import argparse
import sys
from pathlib import Path

from differential import membrane, sturm_liouville
from random_problems import alternation, noise
from report import Report

import rmep_large as rl

EXPERIMENTS = {"alternation": alternation, "noise": noise, "sturm-liouville": sturm_liouville, "membrane": membrane}


def main() -> int:
    parser = argparse.ArgumentParser(prog="scripts/reproduce", description=__doc__)
    parser.add_argument("--quick", action="store_true", help="the same experiments at small sizes, in seconds")
    parser.add_argument("--out", type=Path, default=Path("reproduction"), help="the folder for figures and tables")
    parser.add_argument("--only", nargs="+", choices=EXPERIMENTS, default=list(EXPERIMENTS), help="run only these")
    arguments = parser.parse_args()
    try:
        arguments.out.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        parser.error(f"cannot make the folder {arguments.out}: {error.strerror}")
    failures = []
    for name in arguments.only:
        report = Report(arguments.out, name, arguments.quick)
        EXPERIMENTS[name](report)
        report.save()
        failures += report.failures
    for claim in failures:
        print(f"did not hold: {claim}", file=sys.stderr)
    print(f"Figures and tables are in {arguments.out}", file=sys.stderr)
    return 1 if failures else 0


if __name__ == "__main__":
    try:
        sys.exit(main())
    except rl.InputError as error:
        print(error, file=sys.stderr)
        sys.exit(2)
