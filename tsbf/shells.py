"""Integrals with any smooth weight, of Bessel functions averaged over shells."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from tsbf import rules
from tsbf.bessel import shell_averaged, spherical
from tsbf.damping import Array
from tsbf.parallel import slices, thread_map

_MAX_NODES = 10**6


@dataclass(frozen=True)
class Weight:
    """A function of k, and what a rule must know of it."""

    function: Callable[[Array], Array]
    # It is negligible beyond k_max, and k^power times a smooth function below k_min.
    k_max: float
    k_min: float
    power: float
    # Its Fourier transform is smooth beyond this distance.
    bandwidth: float


def shell_table(
    ells: Sequence[tuple[int, int, int]], inner: Array, outer: Array, s: Array, weight: Weight
) -> Array:
    """∫ dk weight(k) J_l1^a(k) J_l2^b(k) j_l3(k s), as [orders, a, b, s], by matrix products.

    J_l^a is j_l(k r) averaged with weight r² from inner[a] to outer[a], which may be equal.
    """
    values = np.zeros((len(ells), len(inner), len(inner), len(s)))
    reach = 2 * float(outer.max()) + weight.bandwidth
    # Each octave of s gets a rule of its own, and far ones need only low k.
    octaves = np.ceil(np.log2(np.maximum(s / reach, 1)))
    for octave in np.unique(octaves):
        chosen = np.flatnonzero(octaves == octave)
        values[..., chosen] = _integrate(ells, inner, outer, s[chosen], weight, reach)
    return values


def _integrate(
    ells: Sequence[tuple[int, int, int]],
    inner: Array,
    outer: Array,
    s: Array,
    weight: Weight,
    reach: float,
) -> Array:
    lmax, top = max(max(l1, l2) for l1, l2, _ in ells), max(l3 for _, _, l3 in ells)
    low_pass = None
    if s.min() > reach:
        low_pass = rules.LowPass(top * (top + 1) / (2 * s.min()), s.min() - reach)
    if low_pass and low_pass.end < weight.k_max / 2:
        k_max, bandwidth = low_pass.end, reach + s.max() + low_pass.gap
    else:
        low_pass, k_max, bandwidth = None, weight.k_max, reach + s.max()
    if k_max * bandwidth > 3 * _MAX_NODES or not math.isfinite(k_max):
        raise ValueError(
            f"the integral over k reaches k = {k_max:.3g}, which would take over {_MAX_NODES:,} "
            "nodes: damp the spectrum more"
        )
    rule = rules.panels(bandwidth, k_max, weight.power, weight.k_min)

    groups: dict[tuple[int, int], list[int]] = {}
    for row, (l1, l2, _) in enumerate(ells):
        groups.setdefault((l1, l2), []).append(row)
    values = np.zeros((len(ells), len(inner) ** 2, len(s)))
    for part in slices(rule.size, max(64, min(2048, 2**22 // len(inner) ** 2))):
        nodes = rule.nodes(part)
        weights = nodes.weights * weight.function(nodes.k) * (low_pass(nodes.k) if low_pass else 1)
        shells = shell_averaged(lmax, inner, outer, nodes.k)
        thin = spherical(top, s, nodes.k, nodes.k_low)[1:]
        thin *= weights

        def add_group(rows: list[int], shells: Array = shells, thin: Array = thin) -> None:
            l1, l2, _ = ells[rows[0]]
            pairs = (shells[l1][:, None] * shells[l2]).reshape(len(inner) ** 2, -1)
            for row in rows:
                values[row] += pairs @ thin[ells[row][2]].T

        thread_map(add_group, groups.values())
    return values.reshape(len(ells), len(inner), len(inner), len(s))
