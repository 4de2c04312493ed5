"""Runs requests in worker processes under a limit on processor time, and tabulates the verdicts."""

import argparse
import json
import multiprocessing
import os
import signal
from collections import Counter
from dataclasses import asdict, replace
from multiprocessing.connection import wait
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

from tests.launch import ENVIRONMENT

from . import requests, trial
from .judge import CRASHED, RIGHT, UNFINISHED, VERDICTS

# A solver that waits for ever uses no processor time, so the clock ends it after this many limits.
CLOCK_LIMITS = 20


def numbers_in(text):
    spans = [[int(end) for end in part.split("-", 1)] for part in text.split(",")]
    if any(span[0] > span[-1] for span in spans):
        raise argparse.ArgumentTypeError(f"a range in {text} runs backwards")
    return [number for span in spans for number in range(span[0], span[-1] + 1)]


def families_in(text):
    if unknown := set(text.split(",")) - requests.FAMILIES.keys():
        known = ", ".join(requests.FAMILIES)
        raise argparse.ArgumentTypeError(f"unknown family {', '.join(sorted(unknown))}; choose from {known}")
    return text.split(",")


def at_least(least, kind=int):
    def number(text):
        if not least <= kind(text) < np.inf:
            raise argparse.ArgumentTypeError(f"{text} is not a number from {least} up")
        return kind(text)

    return number


def add_options(parser):
    add = parser.add_argument_group("the group campaign").add_argument
    add("--families", type=families_in, metavar="A,B", help=f"default: all of {', '.join(requests.FAMILIES)}")
    add("--numbers", type=numbers_in, metavar="7,20-40", help=f"default: 0-{requests.TOTAL - 1}")
    add("--stride", type=at_least(1), default=1, metavar="N", help="take every N-th of the chosen requests")
    add("--seed", type=at_least(0), default=0, help="another seed gives other requests (default: 0)")
    add("--workers", type=at_least(1), default=1, metavar="N", help="processes, of one thread each (default: 1)")
    add("--limit", type=at_least(0.001, float), default=60, metavar="S", help="processor seconds each (default: 60)")
    add("--windows", action="store_true", help="ask for the same tuples by a radius, not by their count")
    add("--cache", type=Path, metavar="FOLDER", help="for the oracles' answers (default: oracles, under --out)")


def serve(connection, environment, seed, size, folder, limit, windows):
    """A worker. The timers' signals are left to end the process, which works inside compiled code too."""
    os.environ.clear()
    os.environ.update(environment)
    trial.warm_up()
    threadpool_limits(1)
    while (number := connection.recv()) is not None:
        request = requests.build(number, seed, size, folder)
        connection.send((False, trial.Outcome.pending(request)))
        signal.setitimer(signal.ITIMER_PROF, limit)
        signal.setitimer(signal.ITIMER_REAL, max(60, CLOCK_LIMITS * limit))
        outcome = trial.attempt(request, windows)
        signal.setitimer(signal.ITIMER_PROF, 0)
        signal.setitimer(signal.ITIMER_REAL, 0)
        connection.send((True, outcome))


class Worker:
    def __init__(self, seed, size, folder, limit, windows):
        context = multiprocessing.get_context("spawn")
        self.connection, theirs = context.Pipe()
        arguments = (theirs, ENVIRONMENT, seed, size, folder, limit, windows)
        self.process = context.Process(target=serve, args=arguments, daemon=True)
        self.process.start()
        theirs.close()
        self.limit, self.number, self.pending = limit, None, None

    def give(self, number):
        self.number, self.pending = number, None
        self.connection.send(number)

    def receive(self):
        """The outcome, or None if the worker has only begun to solve."""
        try:
            finished, self.pending = self.connection.recv()
        except (EOFError, ConnectionResetError):
            return self.cause_of_death()
        return self.pending if finished else None

    def cause_of_death(self):
        self.process.join()
        status = self.process.exitcode
        if self.pending is None:
            raise RuntimeError(f"a worker ended with status {status} before it could pose request {self.number}")
        if status in (-signal.SIGPROF, -signal.SIGALRM):
            message = "out of processor time" if status == -signal.SIGPROF else "stopped by the clock"
            return replace(self.pending, verdict=UNFINISHED, message=message, seconds=self.limit)
        return replace(self.pending, verdict=CRASHED, message=f"the process ended with status {status}")


def outcomes_of(numbers, workers=1, seed=0, size=None, folder=None, limit=60, windows=False):
    """Yields each outcome as it comes. A worker that dies is replaced."""
    waiting, busy, idle = list(reversed(numbers)), {}, []
    try:
        while waiting or busy:
            while waiting and len(busy) < workers:
                worker = idle.pop() if idle else Worker(seed, size, folder, limit, windows)
                worker.give(waiting.pop())
                busy[worker.connection] = worker
            for connection in wait(list(busy)):
                if outcome := busy[connection].receive():
                    worker = busy.pop(connection)
                    if worker.process.is_alive():
                        idle.append(worker)
                    yield outcome
    finally:
        for worker in idle:
            worker.give(None)
        for worker in busy.values():
            worker.process.kill()
        for worker in (*idle, *busy.values()):
            worker.process.join()


def table(outcomes):
    def row(name, group):
        verdicts, seconds = Counter(outcome.verdict for outcome in group), [outcome.seconds for outcome in group]
        proved = sum(outcome.verdict == RIGHT and outcome.certificate == "proof" for outcome in group)
        times = (f"{measure(seconds):.2f}" for measure in (np.median, max, sum))
        return [name, len(group), *(verdicts[verdict] for verdict in VERDICTS), proved, *times]

    heads = ["Family", "Requests", *map(str.capitalize, VERDICTS), "Proved", "Median s", "Longest s", "Total s"]
    groups = {name: [outcome for outcome in outcomes if outcome.family == name] for name in requests.FAMILIES}
    rows = [heads, ["---"] * len(heads), *(row(*pair) for pair in groups.items() if pair[1]), row("All", outcomes)]
    return "\n".join(f"| {' | '.join(map(str, cells))} |" for cells in rows)


def run(options):
    """Prints each failure and the table, keeps every outcome under ``options.out``, and returns them."""
    numbers = options.numbers or range(2 if options.quick else requests.TOTAL)
    numbers = [number for number in numbers if requests.family_of(number) in (options.families or requests.FAMILIES)]
    if not numbers:
        raise SystemExit("none of these numbers is a request of these families")
    size, folder = "quick" if options.quick else None, options.cache or options.out / "oracles"
    outcomes = []
    with (options.out / "campaign.jsonl").open("w", buffering=1) as log:
        for outcome in outcomes_of(
            numbers[:: options.stride], options.workers, options.seed, size, folder, options.limit, options.windows
        ):
            outcomes.append(outcome)
            print(json.dumps(asdict(outcome)), file=log)
            if outcome.verdict != RIGHT:
                print(outcome, flush=True)
    redrawn = sum(outcome.redrawn for outcome in outcomes)
    footer = f"Seed {options.seed}, limit {options.limit:g} s; {redrawn} drawn again because the oracle was unsure."
    report = f"{table(outcomes)}\n\n{footer}\n"
    (options.out / "campaign.md").write_text(report)
    print(f"\n{report}", flush=True)
    return outcomes
