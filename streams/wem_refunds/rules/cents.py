"""Rounding to cents, so that parts add up to the whole."""

import math
from collections.abc import Sequence
from decimal import Decimal
from functools import cmp_to_key


def to_cents(dollars: float) -> int:
    """Round to six decimals, then half up.

    >>> to_cents(1.005)
    101
    """
    return (round(dollars * 1_000_000) + 5_000) // 10_000


def to_dollars(cents: int) -> Decimal:
    return Decimal(f"{cents}e-2")


def share_cents(cents: int, weights: Sequence[float]) -> list[int]:
    """Share by largest remainder. Equal remainders go to the earlier weight; with no weight, the last takes all.

    >>> share_cents(100, [1, 1, 1])
    [34, 33, 33]
    """
    ratios = [float(weight).as_integer_ratio() for weight in weights]
    scale = max(denominator for _, denominator in ratios)
    exact = [numerator * (scale // denominator) for numerator, denominator in ratios]
    total = sum(exact)
    if not total:
        return [0] * (len(weights) - 1) + [cents]
    shares = [cents * weight // total for weight in exact]
    remainders = [cents * weight % total / total for weight in exact]
    # Weights are sums of floats, so remainders that are equal on paper can differ in their last digits.
    noise = min(1e-4, abs(cents) * 1e-14)

    def by_remainder(left: int, right: int) -> int:
        gap = remainders[right] - remainders[left]
        return left - right if abs(gap) <= noise else int(math.copysign(1, gap))

    for index in sorted(range(len(shares)), key=cmp_to_key(by_remainder))[: cents - sum(shares)]:
        shares[index] += 1
    return shares
