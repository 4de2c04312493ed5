"""Named problems with known answers. Each records its settings in ``source``, from which ``build`` makes it again."""

from .ellipsoidal import ellipsoid
from .membrane import mathieu
from .noisy_random import noisy
from .oscillation import klein
from .planted import planted
from .random_dense import random
from .registry import build, entries, modes
from .separable import rectangles, sturm_liouville

__all__ = [
    "build",
    "ellipsoid",
    "entries",
    "klein",
    "mathieu",
    "modes",
    "noisy",
    "planted",
    "random",
    "rectangles",
    "sturm_liouville",
]
