"""Problem, result and checkpoint files. One module reads and writes each format, and ``formats`` lists them."""

from .stored_problems import load, save
from .stored_results import load_result

__all__ = ["load", "load_result", "save"]
