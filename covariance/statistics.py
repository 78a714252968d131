"""The statistics. Each supplies only its multiplets and the weights of its basis."""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import product
from math import pi, sqrt
from typing import Any

from covariance.wigner import three_j

Multiplet = tuple[int, ...]
# w(m1, m2, ...) wherever it is not zero.
Weights = dict[tuple[int, ...], float]


@dataclass(frozen=True)
class Statistic:
    name: str
    # Legs besides the primary galaxy.
    legs: int
    max_order: int
    # The config keys that apply, with their defaults. None means that the key is required.
    options: dict[str, Any]
    # The multiplets up to lmax as files label them, in lexicographic order.
    multiplets: Callable[[int], list[Multiplet]]
    # The order of each leg of a multiplet.
    orders: Callable[[Multiplet], Multiplet]
    # The weights for those orders, in the basis that encore writes.
    weights: Callable[..., Weights]


def _two_point_weights(l: int) -> Weights:
    return {(0,): 1 / sqrt(4 * pi)}


def _three_point_weights(l: int, _: int) -> Weights:
    """w(m, -m) = (-1)^(l - m)/√(2l + 1)."""
    return {(m, -m): (-1) ** (l - m) / sqrt(2 * l + 1) for m in range(-l, l + 1)}


def _four_point_weights(l1: int, l2: int, l3: int) -> Weights:
    """w(m1, m2, m3) = (-1)^(l1 + l2 + l3) 3j(l1 l2 l3; m1 m2 m3)."""
    return {
        (m1, m2, -m1 - m2): (-1) ** (l1 + l2 + l3) * symbol
        for m1, m2 in product(range(-l1, l1 + 1), range(-l2, l2 + 1))
        if (symbol := three_j(l1, l2, l3, m1, m2, -m1 - m2))
    }


def _single_orders(lmax: int) -> list[Multiplet]:
    return [(l,) for l in range(lmax + 1)]


def _triangles(lmax: int) -> list[Multiplet]:
    return [ls for ls in product(range(lmax + 1), repeat=3) if 2 * max(ls) <= sum(ls)]


def _twice(multiplet: Multiplet) -> Multiplet:
    return multiplet * 2


STATISTICS = {
    "2pcf": Statistic("2PCF", 1, 0, {}, _single_orders, tuple, _two_point_weights),
    "3pcf": Statistic(
        "3PCF",
        2,
        30,
        {"lmax": None, "basis": "isotropic"},
        _single_orders,
        _twice,
        _three_point_weights,
    ),
    "4pcf": Statistic(
        "4PCF", 3, 15, {"lmax": None, "parity": "even"}, _triangles, tuple, _four_point_weights
    ),
}


def basis_factor(basis: str | None, multiplet: Multiplet) -> float:
    """A coefficient in `basis` over encore's: (-1)^l √(2l + 1)/(4π) for Legendre polynomials."""
    l = multiplet[0]
    return (-1) ** l * sqrt(2 * l + 1) / (4 * pi) if basis == "legendre" else 1.0
