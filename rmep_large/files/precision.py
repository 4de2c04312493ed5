"""Tells doubles from the other numbers of the same width, which a PETSc file does not mark.

Eight bytes may be a complex number in single precision, and sixteen a real one in quadruple precision. The bits of
-1 + 0i in single precision are those of the double -1/128, so only the values as a whole can show which was meant.
A file is refused if they are those of an ordinary matrix in the other precision, and of none in double precision.
"""

import numpy as np

from ..arrays import Array
from ..errors import InputError

REMEDY = "write it in double precision, or convert it with PETSc's PetscBinaryIO.py and scipy.sparse.save_npz"
# A number that somebody typed has about this many digits.
_ROUND_DIGITS = 3
# How much likelier the other precision must be for a remark, and for a refusal. Doubles pass these odds at most once in
# as many files.
_SUSPECT, _CERTAIN = 1e2, 1e6
# The tail of a quadruple is random too, and as a double is mostly beyond this or its reciprocal.
_WILD = 1e60
# Of the 21 bits that the first half of a double holds, a value with this many has run out of room.
_FULL_BITS = 17
# A ratio of 2 between singles is one of 2^8 between the doubles that they look like.
_STRETCH_BITS = 4


def require_double(values: Array) -> str:
    """Refuse a sample of values that is in another precision. Returns a remark if it merely may be."""
    with np.errstate(all="ignore"):
        values = np.unique(values[values != 0])
        is_complex = values.dtype.kind == "c"
        name = "real quadruple" if is_complex else "complex single"
        is_other, other = (_as_quadruple if is_complex else _as_single)(values) if values.size else (False, None)
    if is_other:
        raise InputError(f"its values look like {name} precision, which PETSc does not mark; {REMEDY}")
    if other is None:
        return ""
    return (
        f"is read in double precision, with entries such as {values.real[-1]:.8g}. PETSc does not mark the "
        f"precision, and if it was {name}, that entry is {other[-1]:.8g} and the result is wrong"
    )


def _as_single(doubles: Array) -> tuple[bool, Array | None]:
    """Whether doubles are complex singles; and if that is open, the values that they would be."""
    heads, tails = doubles.astype(">f8").view(">f4").astype(float).reshape(-1, 2).T
    if not np.isfinite([heads, tails]).all():
        return False, None
    if not heads.any():
        return True, None
    if tails.any():
        if not _odd(doubles).size:
            return False, None
        odds = _odds_of_tails(heads, tails)
        is_typed = _is_round(heads).all() and _is_round(tails).all() and odds > 1 and (abs(tails) != 2).any()
        return bool(is_typed or odds > _CERTAIN), heads + 1j * tails if odds > _SUSPECT else None
    doubles = heads.astype(">c8").view(">f8").astype(float)  # Without the sign of any zero tail.
    odd = _odd(doubles)
    is_typed = (_is_round(heads, _ROUND_DIGITS - 1) | _is_count(heads)).all()
    is_stretched = _span(doubles) >= _span(heads) + _STRETCH_BITS
    is_plainer = is_stretched and (_is_count(heads).all() or _span(heads) <= _STRETCH_BITS)
    if not odd.size:
        return False, heads if is_plainer else None
    is_full = np.median(_bits(odd)[1]) >= _FULL_BITS
    is_open = is_plainer or is_full or _is_round(heads).all()
    return bool((is_typed or is_full) and is_stretched), heads if is_open else None


def _odd(doubles: Array) -> Array:
    return doubles[~_is_round(doubles) & ~_is_count(doubles)]


def _odds_of_tails(heads: Array, tails: Array) -> float:
    """The tail of a double has any of the 256 exponents of a single; an imaginary part has one near the real parts'."""
    usual = np.median(_bits(heads[heads != 0])[0])
    gaps = abs(_bits(np.unique(abs(tails[tails != 0])))[0] - usual)
    return float(np.exp(np.log(256 / (2 * (gaps + 1) * (gaps + 2))).sum()))


def _as_quadruple(pairs: Array) -> tuple[bool, Array | None]:
    """Whether complex doubles are quadruples: a sign, 15 bits of exponent, and 112 of fraction."""
    heads = pairs.real.astype(">f8").view(">u8").astype(np.uint64)
    exponents = (heads >> np.uint64(48) & np.uint64(2**15 - 1)).astype(int) - (2**14 - 1)
    if abs(exponents).max() > np.log2(_WILD) or _is_round(pairs.real).all():
        return False, None
    quadruples = np.copysign(np.ldexp(1 + (heads & np.uint64(2**48 - 1)) / 2**48, exponents), pairs.real)
    if pairs.imag.any():
        tails = abs(pairs.imag[pairs.imag != 0])
        is_wild = (~(tails < _WILD)).any() or (tails < 1 / _WILD).all()
        return bool(is_wild), quadruples if (tails < 1 / _WILD).mean() >= 0.5 else None
    is_typed = (_is_round(quadruples) | _is_count(quadruples)).all()
    # Doubles that differ in their first four bits are quadruples that differ widely in size.
    is_narrow = _span(quadruples) < _span(pairs.real)
    is_short = _bits(quadruples)[1].max() <= np.finfo(np.float32).nmant + 1
    is_close = np.ptp(exponents) < 16
    return bool(is_typed and is_narrow), quadruples if is_typed or (is_short and is_close) else None


def _is_round(values: Array, digits: int = _ROUND_DIGITS) -> Array:
    """Whether each is a short decimal, as nearly as single precision can hold one."""
    scaled = abs(values) / 10 ** (np.floor(np.log10(abs(values))) + 1 - digits)
    return (values == 0) | (abs(scaled - np.round(scaled)) <= scaled * 2.0**-24)


def _is_count(values: Array) -> Array:
    return (values == np.round(values)) & (abs(values) < 2**31)


def _bits(values: Array) -> tuple[Array, Array]:
    """The binary exponent of each value, and the number of bits from its first 1 to its last."""
    fractions, exponents = np.frexp(abs(values))
    whole = (fractions * 2**53).astype(np.int64)
    return exponents, 53 - np.log2(whole & -whole)


def _span(values: Array) -> float:
    """The bits that the values need as multiples of one power of 2."""
    exponents, bits = _bits(values[values != 0])
    return float(exponents.max() - (exponents - bits).min()) if exponents.size else 0
