"""The paths outside the loop that a strategy's options ask for. No strategy builds them itself."""

from collections.abc import Iterator
from contextlib import contextmanager

from tuner.controllers import BlockFitter, Controller
from tuner.judge.problem import Problem
from tuner.judge.purposes import leaves_feedback_idle
from tuner.plants.spec.schema import Limits
from tuner.strategies.base import Options, WithFeedforward
from tuner.strategies.feedforward.disturbance import DisturbancePaths
from tuner.strategies.feedforward.setpoint import setpoint_feedforward
from tuner.strategies.search import Knob, Settings
from tuner.text import listed


def _outside_the_inner_loop(problem: Problem, whole: Controller) -> list[str]:
    """The disturbances that a cascade feeds forward, although they do not move its inner sensors."""
    loops = whole.feedback.inner_loops
    if loops is None or not whole.disturbances_read:
        return []
    wired = problem.wired_plant(whole)
    responses = wired.sampled.disturbance_response(wired.coarse_angles)[0, list(loops.sensors)]
    return [
        signal.name
        for column, signal in enumerate(wired.plant.signals.disturbances)
        if signal.name in whole.disturbances_read and not responses[:, column].any()
    ]


class Feedforwards:
    """The set points' path is the same for every strategy. The disturbances' is searched with each one's feedback."""

    def __init__(self, problem: Problem, for_setpoints: bool, for_disturbances: bool) -> None:
        self._problem = problem
        self._setpoints = setpoint_feedforward(problem) if for_setpoints else None
        self._disturbances = DisturbancePaths.of(problem) if for_disturbances else None

    @property
    def knobs(self) -> dict[str, Knob]:
        return self._disturbances.knobs if self._disturbances else {}

    def around(self, feedback: Controller, settings: Settings) -> Controller:
        whole = self._setpoints(feedback) if self._setpoints else feedback
        return self._disturbances.around(whole, settings) if self._disturbances else whole

    @contextmanager
    def under(self, limits: Limits) -> Iterator[bool]:
        usual = self._setpoints
        self._setpoints = usual and usual.under(limits)
        try:
            yield self._setpoints is not usual
        finally:
            self._setpoints = usual

    def notes(self, whole: Controller) -> list[str]:
        notes = [note for path in (self._setpoints, self._disturbances) if path for note in path.notes]
        if leaves_feedback_idle(self._problem, whole):
            notes.append(
                "The tuning scenarios have too few loads that the feedforward cannot see, so they leave its feedback "
                "idle. The search therefore minimised its cost with the feedforward plus its cost without."
            )
        if outside := _outside_the_inner_loop(self._problem, whole):
            notes.append(
                f"The feedforward from {listed(outside)} is added to the input, and not to the inner set point, so the "
                "inner loop undoes much of it. A single loop with feedforward may reject that disturbance better."
            )
        return notes


def feedforwards(problem: Problem, options: Options, block: BlockFitter | None = None) -> Feedforwards | None:
    """A PID block has none: it refuses one that is asked for, and goes without one that is only the default."""
    if not isinstance(options, WithFeedforward):
        return None
    if block:
        if options.setpoint_feedforward or options.disturbance_feedforward:
            raise block.refusal("it has no feedforward")
        return None
    for_disturbances = bool(problem.spec.plant.measured_disturbances) and options.disturbance_feedforward is not False
    if not options.setpoint_feedforward and not for_disturbances:
        return None
    return Feedforwards(problem, options.setpoint_feedforward, for_disturbances)


def omitted_by_block(problem: Problem, options: Options, block: BlockFitter | None) -> list[str]:
    """A note, where a PID block goes without the feedforward that is the default."""
    by_default = isinstance(options, WithFeedforward) and options.disturbance_feedforward is None
    if not (block and by_default and problem.spec.plant.measured_disturbances):
        return []
    return [
        f"The block {block.block.name} is simulated without feedforward, so this design does not read the measured "
        "disturbances. To see what feedforward would gain in exported code, give the strategy block = false."
    ]
