"""A problem spread over ranks: a group for each equation, and row blocks within a group."""

from .equation import LocalEquation
from .spread import Spread, distribute

__all__ = ["LocalEquation", "Spread", "distribute"]
