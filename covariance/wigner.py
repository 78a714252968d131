"""Wigner 3j symbols, in integer arithmetic up to one square root."""

from functools import cache
from math import comb, copysign, sqrt


@cache
def three_j(l1: int, l2: int, l3: int, m1: int, m2: int, m3: int) -> float:
    """(l1 l2 l3; m1 m2 m3), by Racah's sum written with binomial coefficients."""
    a, b, c = l1 + l2 - l3, l1 - l2 + l3, l2 + l3 - l1
    if m1 + m2 + m3 or min(a, b, c) < 0 or abs(m1) > l1 or abs(m2) > l2 or abs(m3) > l3:
        return 0.0
    total = sum(
        (-1) ** k * comb(a, k) * comb(b, l1 - m1 - k) * comb(c, l2 + m2 - k)
        for k in range(min(a, l1 - m1, l2 + m2) + 1)
    )
    above = total**2 * comb(2 * l1, a) * comb(2 * l2, a)
    below = (2 * l3 + 1) * comb(l1 + l2 + l3 + 1, a)
    below *= comb(2 * l1, l1 - m1) * comb(2 * l2, l2 - m2) * comb(2 * l3, l3 - m3)
    return copysign(sqrt(above / below), total * (-1) ** (l1 - l2 - m3))
