"""The limit on settling time: a smooth measure for a search to steer by, and the exact figure."""

from dataclasses import replace
from functools import lru_cache
from math import floor
from typing import NamedTuple

import numpy as np

from objectives.steps import SETTLING_BAND
from tuner.arrays import Floats
from tuner.errors import InputError
from tuner.judge.limits.base import Breach, Examination, Judgement, Limit, Screening, Subject
from tuner.judge.outcomes.hold import stages
from tuner.judge.problem import Problem
from tuner.judge.steps import CONVINCING, SetpointStep, describe_steps, steps_of, window_of
from tuner.simulation.accuracy import converged_trace
from tuner.simulation.experiment import Experiment

_SEARCH_BAND = 0.97 * SETTLING_BAND
"""A little narrower, since a search's integration is coarser than the judge's."""
_SOFTENING = 0.3
"""An error can be 50 times the band. This power of that ratio is about as steep as a search's other limits."""
_PER_LATE_SPAN = 0.02
_STRETCH = 1.35
"""After a deadline the error is watched in spans, each of which ends this many times as late as the one before."""
_MOST_RUN_ON = 4
"""Of one scenario's steps that come too soon after each other to be timed in the scenario itself."""


class _Watch(NamedTuple):
    """A run whose epochs are cut at the steps' deadlines."""

    experiment: Experiment
    bands: Floats
    """(epochs, outputs): the error that is allowed; inf before a deadline."""


def _watch(experiment: Experiment, steps: list[SetpointStep], allowed_samples: int) -> _Watch:
    deadlines = [experiment.starts[step.first] + allowed_samples for step in steps]
    spans = np.ceil(np.log(experiment.samples / max(allowed_samples, 1)) / np.log(_STRETCH))
    later = np.ceil(max(allowed_samples, 1) * _STRETCH ** np.arange(1, spans)).astype(np.int64)
    cuts = np.add.outer([experiment.starts[step.first] for step in steps], later)
    starts = np.union1d(experiment.starts, [*deadlines, *cuts[cuts < experiment.samples]])
    epochs = np.searchsorted(experiment.starts, starts[:-1], side="right") - 1
    bands = np.full((len(epochs), experiment.setpoints.shape[2]), np.inf)
    for step, deadline in zip(steps, deadlines, strict=True):
        bands[(starts[:-1] >= deadline) & (epochs <= step.last), step.output] = _SEARCH_BAND * abs(step.size)
    cut = replace(
        experiment,
        starts=starts,
        setpoints=experiment.setpoints[:, epochs],
        steps=experiment.steps[:, epochs],
        followed=experiment.followed[:, epochs],
        loads=experiment.loads[:, epochs],
        offsets=experiment.offsets[epochs],
        regime_of_epoch=experiment.regime_of_epoch[epochs],
        gradual=(),
    )
    return _Watch(cut, bands)


@lru_cache(maxsize=8)
def _watches(experiment: Experiment, allowed_samples: int) -> list[_Watch]:
    """A step that may settle late in its window is run on by itself, as the judge does."""
    steps = list(steps_of(experiment))
    roomy = [step for step in steps if allowed_samples <= CONVINCING * window_of(experiment, step)]
    watches = [_watch(experiment, roomy, allowed_samples)] if roomy else []
    cramped = sorted(set(steps) - set(roomy), key=lambda step: (-abs(step.size), step))
    for step in cramped[:_MOST_RUN_ON]:
        *shorter, longest = stages(experiment, step.last)
        longer = next(
            (run for run in shorter if allowed_samples <= CONVINCING * window_of(run, step.to_end(run))), longest
        )
        if allowed_samples < window_of(longer, step.to_end(longer)):
            watches.append(_watch(longer, [step.to_end(longer)], allowed_samples))
    return watches


class SettlingTime(Limit):
    key = "settling_time"
    words = "settling time"
    outranks_default_ms = True

    def require_sense(self, problem: Problem) -> None:
        experiments = problem.wired_plant().experiments
        if experiments and not any(experiment.steps.any() for experiment in experiments):
            raise InputError(
                "limits.settling_time: it is for set-point steps, and no tuning scenario has one; add one, or use "
                "`limits.bounds` to limit what a load does."
            )

    def estimate(self, screening: Screening) -> Floats:
        """Above 1 if an error leaves its band after the limit, and the more so the further.

        It also grows a little with each span in which one does. Where the limit is far out of reach, an input at its
        limit gives every design the same error at the deadline, and only that tells the quick from the slow.
        """
        wired = screening.wired
        allowed_samples = floor(screening.limits.value(self.key) / wired.plant.sample_time * (1 + 1e-9))
        worst = np.zeros(1)
        for experiment in wired.experiments:
            for watch in _watches(experiment, allowed_samples):
                ranges = wired.simulator.ranges(screening.controller, watch.experiment)
                shares = np.nan_to_num(np.maximum(ranges.highest, -ranges.lowest) / watch.bands, nan=np.inf)
                late_spans = (1 - 1 / np.maximum(shares, 1.0)).sum(axis=(1, 2))
                worst = np.maximum(worst, shares.max(axis=(1, 2)) ** _SOFTENING * (1 + _PER_LATE_SPAN * late_spans))
        return worst

    def measure(self, subject: Subject) -> Floats:
        """Of a single controller: the longest of any step, if no later event came; inf if one never settles."""
        wired, controller = subject.wired, subject.controller
        times = [0.0]
        for experiment in wired.experiments:
            trace, _ = converged_trace(wired.simulator, controller, experiment)
            with np.errstate(all="ignore"):
                times += describe_steps(wired, controller, experiment, trace).settling_time_alone.tolist()
        return np.array([np.nanmax(times)])

    def check(self, examination: Examination) -> Judgement:
        found = super().check(examination)
        return found._replace(breaches=[Breach(self, "a step does not settle")]) if found.figure == np.inf else found
