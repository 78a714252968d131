"""Invariants that hold for any orders, radii and damping."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import tsbf

orders = st.tuples(*[st.integers(0, 9)] * 3)
radii = st.tuples(*[st.floats(0.5, 150)] * 3)
lengths = st.floats(0.6, 6)
dampings = st.sampled_from(["gaussian", "exponential"])
closed_forms = st.sampled_from(["recursion", "hankel_bowman"])


def exact(ells, radii, p, **options):
    return tsbf.integral(ells, radii, p, atol=0, rtol=1e-13, **options)


def close_to(value):
    return pytest.approx(value, rel=1e-11, abs=1e-300)


@given(orders, radii, lengths, dampings, closed_forms, st.permutations(range(3)))
def test_permuting_the_pairs_changes_nothing(ells, r, p, damping, method, order):
    options = {"damping": damping, "method": method}
    permuted = exact([ells[i] for i in order], [r[i] for i in order], p, **options)
    assert permuted == close_to(exact(ells, r, p, **options))


@given(orders, radii, lengths, dampings, st.floats(0, 5))
def test_scaling_the_lengths_scales_the_value(ells, r, p, damping, n):
    scaled = exact(
        ells, np.multiply(r, 4), p * (4 if damping == "gaussian" else 2), damping=damping, n=n
    )
    assert scaled * 4 ** (n + 1) == close_to(exact(ells, r, p, damping=damping, n=n))


@given(orders, radii, lengths, dampings, st.floats(1, 4))
def test_hankel_bowman_obeys_the_recursion_identity(ells, r, p, damping, n):
    def f(*shifts):
        return exact(np.add(ells, shifts), r, p, damping=damping, n=n, method="hankel_bowman")

    left = np.array([f(0, 1, 0), f(0, -1, 0)]) * r[1] / (2 * ells[1] + 1)
    right = np.array([f(1, 0, 0), f(-1, 0, 0)]) * r[0] / (2 * ells[0] + 1)
    assert abs(left.sum() - right.sum()) <= 1e-11 * (abs(left).sum() + abs(right).sum()) + 1e-300


@given(orders, st.integers(0, 2**32), lengths, dampings, st.sampled_from([2, 4]))
def test_methods_agree_within_their_bounds_on_arrays(ells, seed, p, damping, n):
    r = np.exp(np.random.default_rng(seed).uniform(-1, 5, size=(3, 40)))
    (first, first_bound), *others = (
        tsbf.integral(ells, r, p, damping=damping, n=n, method=method, return_error=True)
        for method in ("recursion", "hankel_bowman", "quadrature")
    )
    for value, bound in others:
        assert (abs(value - first) <= bound + first_bound).all()


@pytest.mark.parametrize("damping", ["gaussian", "exponential"])
@pytest.mark.parametrize("tolerance", [1e-3, 1e-7, 1e-14])
def test_compiled_bounds_hold_at_any_tolerance(damping, tolerance):
    ells = [(10, 10, 20), (10, 10, 0), (3, 7, 5), (0, 0, 0)]
    axes = np.exp(np.random.default_rng(1).uniform(0, 6, size=(3, 4)))
    # So few points at a time go through ball arithmetic.
    strict = {"damping": damping, "method": "hankel_bowman", "rtol": 2e-16, "atol": 1e-25}
    parts = [tsbf.table(ells, ([r], *axes[1:]), 2, **strict, return_error=True) for r in axes[0]]
    truth, truth_bounds = np.concatenate(parts, axis=2)
    values, bounds = tsbf.table(
        ells,
        axes,
        2,
        damping=damping,
        method="recursion",
        rtol=tolerance,
        atol=tolerance,
        return_error=True,
    )
    assert (abs(values - truth) <= bounds + truth_bounds).all()
