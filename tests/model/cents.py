"""Rounding to the cent, and sharing cents out."""

from decimal import Decimal
from fractions import Fraction
from math import floor


def cents(dollars: Fraction) -> int:
    return floor(round(dollars, 6) * 100 + Fraction(1, 2))


def money(amount_in_cents: int) -> str:
    return f"{Decimal(amount_in_cents) / 100:.2f}"


def share(pool_cents: int, weights: list[Fraction]) -> list[int]:
    """Largest remainder. The sort is stable, so a tie goes to the earlier weight."""
    if pool_cents == 0:
        return [0] * len(weights)
    exact = [Fraction(pool_cents) * weight / sum(weights) for weight in weights]
    shares = [floor(part) for part in exact]
    by_remainder = sorted(range(len(weights)), key=lambda i: shares[i] - exact[i])
    for i in by_remainder[: pool_cents - sum(shares)]:
        shares[i] += 1
    return shares
