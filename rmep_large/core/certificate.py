"""How sure it is that no tuple is missing."""

from dataclasses import dataclass

from ..arrays import Array

PROOF, EVIDENCE, NONE = "proof", "evidence", "none"


@dataclass(frozen=True, eq=False)
class Certificate:
    kind: str
    """``PROOF`` for a count, ``EVIDENCE`` for a test of the whole region, and ``NONE`` if neither could be had."""
    account: str
    """What was shown; or, with ``NONE``, why nothing was, and after a semicolon what the user can do."""
    gaps: Array | None = None
    """With ``NONE``: values of λ, one a row, near which a tuple is missing. With no rows: search again in full."""

    @property
    def holds(self) -> bool:
        return self.kind != NONE


UNTESTED = Certificate(NONE, "not yet tested")
