"""A second, plain implementation of the loop, on SciPy's adaptive solver and python-control. It shares no code."""

from itertools import pairwise

import control
import numpy as np
from scipy.integrate import solve_ivp


def pid_law(kp, ki, kd=0, tf=0, b=1, *, step, u0, y0, low=-np.inf, high=np.inf):
    kp = np.atleast_2d(kp)
    ki, kd = ki + 0 * kp, kd + 0 * kp
    state = {"integral": np.zeros(len(kp)), "e": 0.0, "slope": 0.0}

    def law(r, y):
        state["slope"] = (tf * state["slope"] + y - state.get("y", y)) / (tf + step)
        v = u0 + kp @ (b * (r - y0) - (y - y0)) + state["integral"] - kd @ state["slope"]
        change = np.clip(ki @ (r - y + state["e"]) * step / 2, np.minimum(0, low - v), np.maximum(0, high - v))
        state.update(integral=state["integral"] + change, e=r - y, y=y)
        return np.clip(v + change, low, high)

    return law


def linear_law(linear, u0, y0):
    a, b, c, d = (np.array(linear[key]) for key in "abcd")
    z = np.zeros(len(a))

    def law(r, y):
        nonlocal z
        both = np.concatenate([r - y0[: len(r)], y - y0])
        u, z = c @ z + d @ both, a @ z + b @ both
        return u0 + u

    return law


def simulate(
    rates, output, x0, u0, law, *, step, samples, r, load=None, sensed=None, delayed_inputs=None, sensor_delays=None
):
    """rates(t, x, delayed_inputs), each an (input, dead time). Returns the four integrals by output, and the inputs."""
    x0, u0 = np.array(x0, float), np.array(u0, float)
    sensed, p, n = sensed or output, len(output(x0)), len(x0)
    delayed_inputs = delayed_inputs or [(j, 0.0) for j in range(len(u0))]
    sensor_delays = sensor_delays or [0.0] * len(sensed(x0))
    sent, inputs, pieces = [], [], []
    state = np.concatenate([x0, np.zeros(4 * p)])

    def past(time):
        return (
            x0 if time <= 1e-12 else next(piece for start, piece in reversed(pieces) if start < time - 1e-12)(time)[:n]
        )

    for k in range(samples):
        now = k * step
        target = np.array(r(now), float)
        y = np.array([sensed(past(now - delay))[i] for i, delay in enumerate(sensor_delays)])
        inputs.append(law(target, y))
        sent.append(inputs[-1] + (load(now) if load else 0))
        cuts = sorted({0.0, 1.0, *(round(delay / step % 1, 9) for _, delay in delayed_inputs)})
        for start, stop in pairwise(now + step * np.array(cuts)):
            ages = [int(np.floor(((start + stop) / 2 - delay) / step)) for _, delay in delayed_inputs]
            held = [sent[age][j] if age >= 0 else u0[j] for age, (j, _) in zip(ages, delayed_inputs, strict=True)]

            def slope(t, z, held=held, target=target, now=now):
                e = target - output(z[:n])
                return np.concatenate([rates(now, z[:n], held), abs(e), t * abs(e), e * e, t * e * e])

            run = solve_ivp(slope, (start, stop), state, "LSODA", rtol=1e-9, atol=1e-11, dense_output=True)
            state = run.y[:, -1]
            pieces.append((start, run.sol))
    return dict(zip(("iae", "itae", "ise", "itse"), state[n:].reshape(4, p), strict=True)), np.array(inputs)


def delayed(system, samples, step):
    """A continuous single loop as the controller sees it, with whole samples of dead time."""
    sampled = control.c2d(control.ss(system), step)
    return (
        sampled * control.ss(np.eye(samples, k=-1), np.eye(samples, 1), np.eye(1, samples, samples - 1), 0, step)
        if samples
        else sampled
    )


def linear_figures(plant, controller, points=3000):
    """Stability, Ms, Mt and noise gain of u = −K·y, by python-control."""
    z = np.exp(1j * np.geomspace(1e-5, np.pi, points))
    g, k = (np.moveaxis(system(z, squeeze=False), -1, 0) for system in (plant, controller))
    s = np.linalg.inv(np.eye(plant.noutputs) + g @ k)
    peaks = [np.linalg.norm(matrix, 2, axis=(1, 2)).max() for matrix in (s, np.eye(plant.noutputs) - s, k @ s)]
    return bool(np.abs(control.feedback(plant, controller).poles()).max() < 1), *peaks
