"""The kernels' elementary functions against mpmath, and at the extremes against NumPy."""

import ctypes
import platform
import re

import mpmath
import numpy as np
import pytest

from tuner.kernel.jit import machine, vector
from tuner.kernel.jit.banks import LANES, Bank, by_candidate, fill_bank
from tuner.kernel.symbolic.tree import OPERATIONS, apply

COUNT = 400
MOST_ULPS = 4
TINY, HUGE = 5e-324, np.finfo(float).max
SIZES = [0, TINY, 1e-310, 2.3e-308, 1e-160, 1e-9, 0.5, 1, 2, 2.5, 3, 63, 65, 709.78, 709.79, 745.1, 745.2, 1e22, 1e160]
EXTREMES = np.array([*SIZES, HUGE, np.inf, *np.negative([*SIZES, HUGE, np.inf], dtype=float), np.nan])


@pytest.fixture(autouse=True, params=["this processor", "without fused multiply-add"])
def processor(request, monkeypatch, tmp_path):
    if request.param == "this processor" or not re.search("x86_64|AMD64", platform.machine()):
        return
    monkeypatch.setenv("LOOPTUNER_CACHE", str(tmp_path))
    monkeypatch.setattr(vector, "_kernels", {})
    monkeypatch.setattr(machine, "processor", lambda: machine.Processor("x86-64", ""))


def compiled(name, *columns, exponent=()):
    rows = Bank(0).rows(len(columns))
    kernel = vector.compile_kernel([(rows[0], apply(name, *rows, *exponent))])
    bank = fill_bank(len(columns[0]), np.column_stack(columns))
    for block in bank:
        ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * 4)(kernel.address)(block.ctypes.data, None, None, None)
    return by_candidate(bank, len(columns[0]))[:, 0]


def largest_error(found, function, *columns):
    """In units in the last place."""
    with mpmath.workprec(120):
        exact = [function(*map(mpmath.mpf, arguments)) for arguments in zip(*columns, strict=True)]
        pairs = zip(found, exact, strict=True)
        return np.max([float(abs(value - true) / np.spacing(abs(float(true)))) for value, true in pairs])


def assert_alike(found, expected):
    """The same NaNs, infinities, zeros and signs, and all else to a few units in the last place."""
    numbers = ~np.isnan(expected)
    assert np.isnan(found[~numbers]).all()
    assert (np.signbit(found) == np.signbit(expected))[numbers].all()
    exact = np.isinf(expected) | (expected == 0)
    assert (found == expected)[exact].all()
    np.testing.assert_array_max_ulp(found[numbers], expected[numbers], MOST_ULPS)


def arguments(name):
    random = np.random.default_rng(0)

    def between(low, high):
        return random.uniform(low, high, COUNT)

    small = 10 ** between(-20, 0) * random.choice([-1, 1], COUNT)
    near_zeros = np.round(10 ** between(0, 5.8)) * (np.pi / 2)
    angles = [between(-7, 7), between(-2e6, 2e6), 10 ** between(6, 300), near_zeros, small]
    ranges = {
        "exp": [between(-1, 1), between(-745, 709.7), small],
        "log": [between(0.5, 2), 10 ** between(-323, 308), 1 + small / 2],
        "tanh": [between(-1, 1), between(-25, 25), small],
    }
    return np.concatenate(ranges.get(name, angles))


@pytest.mark.parametrize("name", ["exp", "log", "tanh", "sin", "cos"])
def test_a_function_is_right_to_the_last_places_and_at_the_extremes(name):
    x = arguments(name)
    assert largest_error(compiled(name, x), getattr(mpmath, name), x) < MOST_ULPS
    with np.errstate(all="ignore"):
        assert_alike(compiled(name, EXTREMES), OPERATIONS[name](EXTREMES))


def test_a_power_is_right_to_the_last_places_and_at_the_extremes():
    uniform = np.random.default_rng(0).uniform
    any_size = 10 ** uniform(-320, 308, COUNT)
    pairs = [
        (uniform(0, 20, COUNT), uniform(-4, 4, COUNT)),
        (uniform(0.6, 1.5, COUNT), uniform(-100, 100, COUNT)),
        (any_size, uniform(-740, 709, COUNT) / np.log(any_size)),
        (uniform(-9, 0, COUNT), np.round(uniform(-70, 70, COUNT))),
    ]
    x, y = np.hstack(pairs)
    assert largest_error(compiled("pow", x, y), mpmath.power, x, y) < MOST_ULPS
    x, y = (grid.ravel() for grid in np.meshgrid(EXTREMES, EXTREMES))
    with np.errstate(all="ignore"):
        assert_alike(compiled("pow", x, y), np.power(x, y))


@pytest.mark.parametrize("exponent", [-2, 0, 1.5, 3, 4, 7])
def test_a_power_with_a_fixed_exponent(exponent):
    x = np.concatenate([np.random.default_rng(0).uniform(-9, 9, COUNT), EXTREMES])
    with np.errstate(all="ignore"):
        assert_alike(compiled("pow", x, exponent=[exponent]), np.power(x, np.full(len(x), float(exponent))))


def test_a_huge_angle_changes_no_other_lane():
    x = np.random.default_rng(0).uniform(-7, 7, LANES)
    assert (compiled("sin", np.append(x[:-1], 1e300))[:-1] == compiled("sin", x)[:-1]).all()
