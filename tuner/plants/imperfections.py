"""What real actuators and sensors do to a signal at each sample: resolution, dead zone, backlash and stiction.

The linear model leaves them out. Each is stated once, on expressions, for the kernel and for NumPy alike.
"""

from typing import NamedTuple

from tuner.kernel.symbolic.tree import ZERO, Expr, apply

_FINEST = 1e-30
"""A resolution of 0, at the end of an uncertain range, is taken as this."""
_BARELY_MORE = 1 + 1e-9
"""A command that is exactly the stiction away does not move the actuator, whatever its rounding errors."""


def rounded(value: Expr, resolution: Expr) -> Expr:
    if resolution is ZERO:
        return value
    quantum = apply("max", resolution, _FINEST)
    rounded_value: Expr = apply("floor", value / quantum + 0.5) * quantum
    return rounded_value


def _clip(value: Expr | float, low: Expr, high: Expr) -> Expr:
    return apply("min", apply("max", value, low), high)


class Actuator(NamedTuple):
    """The widths of one input's imperfections, in its unit and in the order in which they act. ZERO for none.

    An actuator's *position* is counted so that it is `nominal` at rest. The plant feels it less `lost_at_rest`.
    """

    nominal: float
    resolution: Expr = ZERO
    dead_zone: Expr = ZERO
    backlash: Expr = ZERO
    stiction: Expr = ZERO

    @property
    def widths(self) -> list[Expr]:
        return [self.resolution, self.dead_zone, self.backlash, self.stiction]

    @property
    def lost_at_rest(self) -> Expr:
        """The part of the nominal command that the dead zone takes."""
        return (
            _clip(self.nominal, -self.dead_zone, self.dead_zone)
            if self.nominal and self.dead_zone is not ZERO
            else ZERO
        )

    @property
    def play(self) -> Expr:
        """How far the position's error can range, from its lowest to its highest."""
        play: Expr = self.resolution + 2 * self.dead_zone + self.backlash + 2 * self.stiction
        return play

    def past_dead_zone(self, command: Expr) -> Expr:
        if self.dead_zone is ZERO:
            return command
        position: Expr = command - _clip(command, -self.dead_zone, self.dead_zone) + self.lost_at_rest
        return position

    def moved(self, command: Expr, slack_side: Expr, stuck_at: Expr) -> tuple[Expr, Expr]:
        """The positions after the backlash and after the stiction, from those of the sample before."""
        position = self.past_dead_zone(rounded(command, self.resolution))
        if self.backlash is not ZERO:
            position = _clip(slack_side, position - self.backlash * 0.5, position + self.backlash * 0.5)
        if self.stiction is ZERO:
            return position, position
        gap = position - stuck_at
        slips = apply("max", apply("sign", abs(gap) - self.stiction * _BARELY_MORE), 0.0)
        return position, stuck_at + slips * gap
