"""An interval that counts show to hold eigenvalue j."""

import math
from collections.abc import Callable

# Widening by ever larger factors passes the largest double within this many steps.
_WIDENINGS = 32
# Rounding in an unpivoted factorization may blur a count over 4 to this power times what a stable one would.
_BLURS = 10


class Undecided(Exception):
    """Counting cannot settle the question. The message says why."""


class Bracket:
    """``count(τ)`` is the number of eigenvalues below τ, or None where rounding leaves it in doubt."""

    def __init__(self, j: int, count: Callable[[float], int | None]) -> None:
        self.j, self._count = j, count
        self.low, self.high = -math.inf, math.inf
        self.places = range(j, j + 1)
        """Of the eigenvalues inside, once both ends are finite."""
        self.tight = False
        """Whether it is as narrow as rounding allows."""
        self._stubborn = False

    @property
    def width(self) -> float:
        return self.high - self.low

    @property
    def isolates(self) -> bool:
        return len(self.places) == 1

    def room(self, point: float) -> float:
        """The distance to the nearer end; negative outside."""
        return min(point - self.low, self.high - point)

    def cut(self, point: float) -> bool:
        """Move an end to the point. False if its count is in doubt."""
        if self.room(point) <= 0:
            return True
        count = self._count(point)
        if count is not None:
            self.note(point, count)
        return count is not None

    def note(self, point: float, count: int) -> None:
        """Move an end to a point inside whose count is known."""
        if count <= self.j:
            self.low, self.places = point, range(count, self.places.stop)
        else:
            self.high, self.places = point, range(self.places.start, count)

    def enclose(self, spacing: float) -> None:
        """Find both ends, from the guess that the eigenvalue is near zero and so far from its neighbours."""
        reach = spacing / 2
        for widening in range(_WIDENINGS):
            if self.width < math.inf:
                return
            self.cut(-reach)
            self.cut(reach)
            reach *= 3.0 * 2.0**widening
        raise Undecided

    def middle(self) -> float:
        """Geometric where the ends are of unlike magnitudes."""
        near, far = sorted((self.low, self.high), key=abs)
        if near * far > 0 and far / near > 16:
            return math.copysign(math.sqrt(abs(near)) * math.sqrt(abs(far)), far)
        return (near + far) / 2

    def start(self) -> float:
        """The guess zero, unless the counts have ruled it out."""
        return 0.0 if self.room(0.0) > self.width / 8 else self.middle()

    def bisect(self, rounding: float) -> None:
        # Not quite the middle, where a good guess or a symmetry puts the eigenvalue itself.
        point = self.middle() + 0.1 * self.room(self.middle())
        if self.width <= 4 * rounding or self.room(point) <= 0:
            self.tight = True
        elif not self.cut(point):
            self.fence(point, 2 * rounding)

    def separate(self, rounding: float) -> bool:
        """Bisect for as long as that sheds other eigenvalues, which copies of ours never are. Whether it moved."""
        width, fruitless = self.width, 0
        while not (self.isolates or self.tight or self._stubborn):
            before = len(self.places)
            self.bisect(rounding)
            fruitless = fruitless + 1 if len(self.places) == before else 0
            self._stubborn = fruitless == 2
        return self.width < width

    def fence(self, point: float, reach: float) -> bool:
        """Count as closely as can be on both sides of some eigenvalue. Whether ours is between."""
        for _ in range(_BLURS):
            if all([self.cut(point - reach), self.cut(point + reach)]):
                self.tight = point - reach <= self.low and self.high <= point + reach
                self._stubborn = False
                return self.tight
            reach *= 4
        raise Undecided
