"""Which way each tall equation becomes square."""

from collections.abc import Sequence

from ..core.method import Request
from .border import MAX_BORDER

REDUCTIONS = ("auto", "truncated-svd", "least-squares")


def reductions_for(request: Request) -> tuple[str, ...]:
    """For each equation, without the dense SVD: ``none``, ``truncated-svd`` by bordering, or ``least-squares``."""
    sizes = request.sizes

    def choice(i: int) -> str:
        m, n = sizes.shapes[i]
        if m == n:
            return "none"
        if request.reduction != "auto":
            return request.reduction
        exact = not request.own_solve and not sizes.matrix_free[i] and (sizes.dense[i] or m - n <= MAX_BORDER)
        return "truncated-svd" if exact else "least-squares"

    return tuple(map(choice, range(sizes.k)))


def suits_dense_svd(request: Request) -> bool:
    """Whether the dense SVD is cheap, and bordering is not."""
    sizes = request.sizes
    if request.own_solve or request.reduction == "least-squares" or sizes.dense_svd_cost > 1:
        return False
    kinds = zip(sizes.shapes, sizes.dense, sizes.matrix_free, strict=True)
    return any(m > n and (dense or free or m - n > MAX_BORDER) for (m, n), dense, free in kinds)


def summary(reductions: Sequence[str]) -> str:
    """As ``info.reduction`` has it."""
    return ", ".join(dict.fromkeys(name for name in reductions if name != "none")) or "none"
