"""Signals that a solver answers between its steps instead of dying of them."""

import signal
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager
from functools import partial

Handler = Callable[[], object]


@contextmanager
def recording(*names: str) -> Iterator[set[str]]:
    """Collect the named signals in a set while the block runs. A handler that the user wrote is still called."""
    received: set[str] = set()

    def record(name: str, earlier: Handler) -> None:
        received.add(name)
        earlier()

    with _intercepted([name for name in names if hasattr(signal, name)], record):
        yield received


def keeping_errors(keep: Callable[[BaseException], None]) -> AbstractContextManager[None]:
    """While the block runs, what a handler raises, as that of Ctrl-C does, goes to ``keep`` instead."""

    def handle(_: str, earlier: Handler) -> None:
        try:
            earlier()
        except BaseException as error:
            keep(error)

    return _intercepted([number.name for number in signal.Signals if callable(signal.getsignal(number))], handle)


@contextmanager
def _intercepted(names: Sequence[str], handle: Callable[[str, Handler], None]) -> Iterator[None]:
    """Only the main thread can receive signals: elsewhere this does nothing."""
    is_main = threading.current_thread() is threading.main_thread()
    earlier = {signal.Signals[name]: signal.getsignal(signal.Signals[name]) for name in names if is_main}

    def intercept(number: int, frame: object) -> None:
        handler = earlier[signal.Signals(number)]
        handle(signal.Signals(number).name, partial(handler, number, frame) if callable(handler) else lambda: None)  # type: ignore[arg-type]

    for number in earlier:
        signal.signal(number, intercept)
    try:
        yield
    finally:
        for number, handler in earlier.items():
            signal.signal(number, signal.SIG_DFL if handler is None else handler)
