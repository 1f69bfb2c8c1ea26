"""What PID settings do on the true rig, by the control law in docs/judging.md and python-control."""

from dataclasses import dataclass

import control
import numpy as np

from benchmarks.rigs.rig import Rig

_ANGLES = np.union1d(np.geomspace(1e-5, np.pi, 4000), np.linspace(1e-5, np.pi, 4000))
"""Radians a sample: close enough for the peak of a resonance with a damping of 0.01."""
_SLOPES_TRIED = 5


@dataclass(frozen=True)
class InstalledPid:
    """Times are in samples of the rig's clock."""

    kp: float
    ki: float
    kd: float
    tf: float
    b: float
    period: float

    def feedback(self) -> control.TransferFunction:
        """The K of u = −K·y."""
        derivative = control.tf([self.kd, -self.kd], [self.tf + self.period, -self.tf], self.period)
        return self.kp + self._integral() + derivative

    def from_setpoint(self) -> control.TransferFunction:
        return self.b * self.kp + self._integral()

    def _integral(self) -> control.TransferFunction:
        return self.ki * self.period / 2 * control.tf([1, 1], [1, -1], self.period)


def pushes_the_wrong_way(rig: Rig, pid: InstalledPid) -> bool:
    return rig.gain * (pid.ki or pid.kp) < 0


def true_ms(rig: Rig, pid: InstalledPid, tested: tuple[float, float]) -> float:
    """The highest sensitivity peak over the `tested` range of the input; infinite if the loop is unstable there."""
    sampled = rig.sampled(pid.period)
    loop = control.ss(*sampled.matrices(), 0, pid.period) * control.ss(pid.feedback())
    z = np.exp(1j * _ANGLES)
    response = sampled.response(z) * pid.feedback()(z)
    peak = 0.0
    for slope in np.unique(np.linspace(*rig.slopes(*tested), _SLOPES_TRIED).round(6)):
        if np.abs(control.feedback(slope * loop).poles()).max() >= 1:
            return np.inf
        peak = max(peak, float(1 / np.abs(1 + slope * response).min()))
    return peak


def true_cost(rig: Rig, pid: InstalledPid, step: float, load: float, duration: float) -> float:
    """The IAE after a set-point step, plus that after a load on the input. The valve is taken as linear."""
    plant = control.ss(*rig.sampled(pid.period).matrices(), 0, pid.period)
    from_load = control.feedback(plant, control.ss(pid.feedback()))
    from_setpoint = from_load * control.ss(pid.from_setpoint())
    times = np.arange(np.ceil(duration / pid.period)) * pid.period
    after_step = step * (1 - control.step_response(from_setpoint, times).outputs)
    after_load = load * control.step_response(from_load, times).outputs
    return float(np.trapezoid(np.abs(after_step) + np.abs(after_load), times))
