"""The rows of a covariance: each multiplet with each tuple of radial bins."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from itertools import combinations
from math import comb

import numpy as np
from numpy.typing import NDArray

from covariance.config import Config
from covariance.statistics import STATISTICS, Multiplet, Statistic, Weights, basis_factor

Array = NDArray[np.float64]
Indices = NDArray[np.int64]
# The places of two multiplets in `Rows.multiplets`.
Block = tuple[int, int]


@dataclass(frozen=True, eq=False)
class Rows:
    """Bin b runs from inner[b] to outer[b]; for thin shells the two are equal."""

    config: Config

    @property
    def statistic(self) -> Statistic:
        return STATISTICS[self.config.statistic]

    @cached_property
    def edges(self) -> Array:
        """The bin edges, or none for thin shells."""
        bins = self.config.bins
        if bins.min is not None and bins.max is not None:
            return np.linspace(bins.min, bins.max, bins.size + 1)
        return np.array(bins.edges or (), dtype=float)

    @cached_property
    def radii(self) -> Array:
        """The radii of thin shells, or none for bins."""
        return np.array(self.config.bins.radii or (), dtype=float)

    @property
    def inner(self) -> Array:
        return self.radii if len(self.radii) else self.edges[:-1]

    @property
    def outer(self) -> Array:
        return self.radii if len(self.radii) else self.edges[1:]

    @cached_property
    def multiplets(self) -> list[Multiplet]:
        wanted = {"even": (0,), "odd": (1,)}.get(self.config.parity or "", (0, 1))
        every = self.statistic.multiplets(self.config.lmax or 0)
        return [multiplet for multiplet in every if self.parity(multiplet) in wanted]

    @cached_property
    def orders(self) -> list[int]:
        """Every order that some leg has."""
        return sorted({l for multiplet in self.multiplets for l in multiplet})

    @property
    def _free_bins(self) -> int:
        gap = self.config.bins.min_gap or 1
        return self.config.bins.size - (gap - 1) * (self.statistic.legs - 1)

    @cached_property
    def tuples(self) -> Indices:
        """The bins of each row within one multiplet, rising by at least min_gap."""
        legs, gap = self.statistic.legs, self.config.bins.min_gap or 1
        packed = np.array(list(combinations(range(self._free_bins), legs)), dtype=np.int64)
        return packed + (gap - 1) * np.arange(legs)

    @property
    def block_size(self) -> int:
        return comb(self._free_bins, self.statistic.legs)

    @property
    def size(self) -> int:
        return len(self.multiplets) * self.block_size

    @property
    def ells(self) -> Indices:
        return np.repeat(np.array(self.multiplets, dtype=np.int64), self.block_size, axis=0)

    @property
    def bins(self) -> Indices:
        return np.tile(self.tuples, (len(self.multiplets), 1))

    @property
    def identity(self) -> tuple[object, ...]:
        """Equal for two configs if one set of measurements serves both."""
        config, radii = self.config, np.round([self.inner, self.outer], 9).tolist()
        return (
            config.statistic,
            config.lmax,
            config.parity,
            config.basis,
            config.bins.min_gap,
            radii,
        )

    def parity(self, multiplet: Multiplet) -> int:
        return sum(self.statistic.orders(multiplet)) % 2

    @cached_property
    def sectors(self) -> list[list[int]]:
        """The places of the multiplets of each parity. Sectors do not correlate."""
        parities = [self.parity(multiplet) for multiplet in self.multiplets]
        return [[i for i, own in enumerate(parities) if own == p] for p in sorted(set(parities))]

    def blocks(self) -> list[Block]:
        """The blocks on and above the diagonal that are not zero."""
        return [(i, j) for sector in self.sectors for i in sector for j in sector if i <= j]

    def span(self, place: int) -> slice:
        """The rows of one multiplet."""
        return slice(place * self.block_size, (place + 1) * self.block_size)

    @cached_property
    def weights(self) -> list[Weights]:
        """For each multiplet, in the config's basis."""
        return [
            {
                m: weight * basis_factor(self.config.basis, multiplet)
                for m, weight in self.statistic.weights(*self.statistic.orders(multiplet)).items()
            }
            for multiplet in self.multiplets
        ]
