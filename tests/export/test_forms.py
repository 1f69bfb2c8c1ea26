"""The PID forms, against each other and against transfer functions that python-control multiplies out."""

from math import inf

import control
import numpy as np
import pytest

from tuner.controllers.pid_forms import Parallel, Series, Standard
from tuner.errors import InputError

s = control.tf("s")


def transfer_functions(form):
    """From the set point, and from minus the measurement."""
    if isinstance(form, Parallel):
        kp, ki, kd, tf, b = form
        return kp * b + ki / s, kp + ki / s + kd * s / (tf * s + 1)
    kc, ti, td, tf, b = form
    reset = (1 / ti) / s
    if isinstance(form, Standard):
        return kc * (b + reset), kc * (1 + reset + td * s / (tf * s + 1))
    return kc * (b + reset), kc * (1 + reset) * (td * s + 1) / (tf * s + 1)


def parallel(form):
    kc, ti, td, tf, b = form
    if isinstance(form, Standard):
        return Parallel(kc, kc / ti, kc * td, tf, b)
    kp = kc * (1 + (td - tf) / ti)
    return Parallel(kp, kc / ti, kc * (td - tf) * (1 - tf / ti), tf, b * kc / kp)


def random_settings(seed, count):
    """Of either sign and over many decades, with and without each term and the filter."""
    random = np.random.default_rng(seed)
    for _ in range(count):
        kc, time = random.choice([-1, 1]) * 10 ** random.uniform(-4, 4), 10 ** random.uniform(-3, 4)
        td = time * 10 ** random.uniform(-3, 0) * (random.random() < 0.8)
        tf = td / random.uniform(2, 30) * (random.random() < 0.8)
        yield (
            Standard(kc, time if random.random() < 0.85 else inf, td, tf, random.choice([0, 1, random.random()])),
            time,
        )


def has_real_zeros(pid):
    kp, ki, kd, tf, _ = pid
    return not np.roots([kp * tf + kd, kp + ki * tf, ki]).imag.any()


def test_round_trips_and_series_is_refused_exactly_where_the_zeros_are_complex():
    refused = 0
    for standard, _ in random_settings(1, 2000):
        pid = parallel(standard)
        assert Standard.of(pid) == pytest.approx(standard, rel=1e-12, abs=0)
        if has_real_zeros(pid):
            assert parallel(Series.of(pid)) == pytest.approx(pid, rel=1e-9, abs=0)
        else:
            refused += 1
            with pytest.raises(InputError, match=r"Ti ≥ 4·Td.*--form standard"):
                Series.of(pid)
    assert 100 < refused < 1000


def test_every_form_has_the_same_transfer_functions():
    for standard, time in random_settings(2, 60):
        pid, points = parallel(standard), 1j * np.geomspace(1e-2, 1e3, 12) / time
        for form in [Standard.of(pid)] + ([Series.of(pid)] if has_real_zeros(pid) else []):
            for ours, truth in zip(transfer_functions(form), transfer_functions(pid), strict=True):
                np.testing.assert_allclose(ours(points), truth(points), rtol=1e-8)


def test_the_textbook_double_zero():
    assert Series.of(parallel(Standard(0.6, 0.8, 0.2, 0.0, 1.0))) == pytest.approx((0.3, 0.4, 0.4, 0.0, 2.0))


def test_the_ratio_that_a_refusal_asks_for_is_enough():
    with pytest.raises(InputError, match=r"Ti/Td ≥ 4\.198"):
        Series.of(parallel(Standard(1.0, 4.0, 1.0, 0.1, 1.0)))
    assert Series.of(parallel(Standard(1.0, 4.198, 1.0, 0.1, 1.0))).td > 0


@pytest.mark.parametrize("gains", [(0, 1, 0), (1, -1, 0), (-1, -1, 1)])
@pytest.mark.parametrize("form", [Standard, Series])
def test_gains_that_only_the_parallel_form_can_hold(form, gains):
    with pytest.raises(InputError, match="--form parallel"):
        form.of(Parallel(*gains, 0.1, 1.0))
