"""The ``rmep`` command: arguments in, tables or JSON out. NumPy is imported only once a command runs."""

from .command import main

__all__ = ["main"]
