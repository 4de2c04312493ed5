"""Problem and result files. One module reads each format; ``formats`` picks among them by content."""

from .load_problem import load
from .restore_result import load_result
from .save_problem import save

__all__ = ["load", "load_result", "save"]
