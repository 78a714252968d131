"""Panels of the integral over s, and where they must end."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cache
from itertools import pairwise

import numpy as np

from covariance.model import Model
from covariance.rows import Array
from covariance.spectra import Toy

# The orders of Gauss rules. A panel's error is the difference between neighbours here.
_LADDER = (3, 5, 8, 12, 17)
_STEEPEST_TAIL = 6.0


@dataclass(frozen=True)
class Panel:
    """From start to end. An infinite one takes t = start/s, in which the integrand goes as t^tail."""

    start: float
    end: float
    rung: int
    tail: float = 0.0

    @property
    def order(self) -> int:
        return _LADDER[self.rung]

    def nodes(self) -> tuple[Array, Array]:
        """Nodes in s, and their weights s² ds."""
        t, weights = _unit_rule(self.order, self.tail)
        if math.isinf(self.end):
            s = self.start / t
            return s, weights * s**4 / self.start
        s = self.start + (self.end - self.start) * t
        return s, weights * (self.end - self.start) * s**2

    def coarser(self) -> Panel:
        return replace(self, rung=self.rung - 1)

    def refined(self) -> list[Panel]:
        """The next rung, or two halves from the top one."""
        if self.rung + 1 < len(_LADDER):
            return [replace(self, rung=self.rung + 1)]
        middle = 4 * self.start if math.isinf(self.end) else (self.start + self.end) / 2
        return [Panel(self.start, middle, 3), replace(self, start=middle, rung=3)]


@cache
def _unit_rule(order: int, power: float) -> tuple[Array, Array]:
    """A rule on [0, 1] that is exact for t^power times a polynomial."""
    if power:
        from scipy.special import roots_jacobi

        roots, weights = roots_jacobi(order, 0, power)
    else:
        roots, weights = np.polynomial.legendre.leggauss(order)
    return (roots + 1) / 2, weights / 2 / (1 + roots) ** power


def first_panels(model: Model) -> list[Panel]:
    """Panels that end on the kinks of T, at sums and differences of two radii.

    Kinks that the damping has smoothed are merged. Those that it has barely touched get a narrow
    panel on each side, or both rules could step over the bend and agree on a wrong value.
    """
    rows, smoothing = model.rows, model.smoothing
    radii = np.unique([0, *rows.inner, *rows.outer])
    kinks = np.unique(np.abs([radii[:, None] + radii, radii[:, None] - radii]))
    least = max(0 if model.config.number_density else 4 * smoothing, 1e-9 * kinks[-1])
    ends = [0.0]
    for kink in kinks[1:]:
        if kink - ends[-1] >= least:
            ends.append(float(kink))
    if model.spectra:
        longest = max(
            s.length * (1 + abs(s.term.n) / 13) if isinstance(s, Toy) else 10 for s in model.spectra
        )
        while ends[-1] < kinks[-1] + 13 * longest:
            ends.append(ends[-1] + max(6 * smoothing, 2 * (ends[-1] - kinks[-1])))

    narrow = np.diff(radii).min() / 4
    panels = []
    for start, end in pairwise(ends):
        if end - start > 30 * smoothing and start < kinks[-1]:
            cuts = [start, start + 8 * smoothing, end - 8 * smoothing, end]
        else:
            cuts = [start, end]
        for low, high in pairwise(cuts):
            is_smoothed = least > 1e-6 * kinks[-1] and high - low > 4 * smoothing
            panels.append(Panel(low, high, 3 if is_smoothed else 1 if high - low < narrow else 2))

    slope = min((spectrum.tail_slope for spectrum in model.spectra), default=math.inf)
    if math.isfinite(slope):
        lowest = min(sum(rows.statistic.orders(multiplet)) for multiplet in rows.multiplets)
        tail = (rows.statistic.legs + 1) * (3 + slope) + 2 * lowest - 4
        panels.append(Panel(ends[-1], math.inf, 2, min(tail, _STEEPEST_TAIL)))
    return panels
