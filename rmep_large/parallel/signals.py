"""Signals that a solver answers between its steps instead of dying of them."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def recording(*names: str) -> Iterator[set[str]]:
    """Collect the named signals in a set while the block runs, then put the earlier handlers back.

    A handler that the user wrote is still called. Only the main thread can receive signals: elsewhere the set stays
    empty.
    """
    received: set[str] = set()
    numbers = [getattr(signal, name) for name in names if hasattr(signal, name)]
    if threading.current_thread() is not threading.main_thread():
        numbers = []
    earlier = {number: signal.getsignal(number) for number in numbers}

    def record(number: int, frame: object) -> None:
        received.add(signal.Signals(number).name)
        handler = earlier[number]
        if callable(handler):
            handler(number, frame)  # type: ignore[arg-type]

    for number in numbers:
        signal.signal(number, record)
    try:
        yield received
    finally:
        for number, handler in earlier.items():
            signal.signal(number, signal.SIG_DFL if handler is None else handler)
