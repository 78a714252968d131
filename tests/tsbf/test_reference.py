"""Every method against integrals from independent ball arithmetic."""

import csv

import numpy as np
import pytest

import tsbf


@pytest.fixture(scope="module")
def cases(reference):
    with (reference / "integrals.csv").open() as stream:
        return [
            (
                tuple(map(int, row["ells"].split())),
                [float(radius) for radius in row["radii"].split()],
                {"p": float(row["p"]), "damping": row["damping"], "n": float(row["n"])},
                float(row["value"]),
                float(row["scale"]),
            )
            for row in csv.DictReader(stream)
        ]


def recursion_covers(ells, options):
    step = 2 if options["damping"] == "gaussian" else 1
    return len(ells) <= 3 and options["n"] >= 2 and options["n"] % step == 0


@pytest.mark.parametrize("method", ["auto", "recursion", "hankel_bowman", "quadrature"])
def test_every_row_holds_with_a_true_error_bound(cases, method):
    assert len(cases) == 520
    for ells, radii, options, truth, scale in cases:
        if method == "recursion" and not recursion_covers(ells, options):
            with pytest.raises(ValueError, match="recursion"):
                tsbf.integral(ells, radii, **options, method=method)
            continue
        value, bound = tsbf.integral(ells, radii, **options, method=method, return_error=True)
        assert abs(value - truth) <= bound + 2e-16 * abs(truth), (ells, radii, options)
        assert bound <= 1e-10 * abs(truth) + 1e-13 * scale, (ells, radii, options)


def test_tails_hold_relatively_without_atol(cases):
    for ells, radii, options, truth, _ in cases:
        value = tsbf.integral(ells, radii, **options, atol=0)
        assert abs(value - truth) <= 1e-10 * abs(truth), (ells, radii, options)


@pytest.mark.parametrize("method", ["recursion", "hankel_bowman"])
def test_arrays_take_the_compiled_path_to_the_same_values(cases, method):
    for ells, radii, options, truth, scale in cases[::5]:
        if method == "hankel_bowman" or recursion_covers(ells, options):
            arrays = [np.full(20, radius) for radius in radii]
            values, bounds = tsbf.integral(
                ells, arrays, **options, method=method, return_error=True
            )
            assert (abs(values - truth) <= bounds + 2e-16 * abs(truth)).all(), (ells, radii)
            assert (bounds <= 1e-10 * abs(truth) + 1e-13 * scale).all(), (ells, radii)
