"""Strategies that test each loop and apply a rule. Their knobs are a factor on the gains and one on the times."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from tuner.arrays import Floats
from tuner.controllers import PID
from tuner.judge.problem import Problem
from tuner.plants.spec.fields import Positive
from tuner.strategies.base import Design, Paired, Strategy, Terms
from tuner.strategies.rules import formulas
from tuner.strategies.rules.loop_tests import StepModel, relay_point, step_model, ultimate_point
from tuner.strategies.search import Knob, Search, Settings
from tuner.strategies.starting import longest_reset

# The first grid of factors on a rule's settings. It reaches furthest towards low gains and long times.
_GAIN_FACTORS = np.geomspace(1e-4, 20, 16)
_LOWEST_TIME_FACTOR = 0.1
_HIGHEST_TIME_FACTOR = 200
_TIME_FACTOR_COUNT = 8
_FAR_LOWER = 1e-5
"""A factor on the gains for a second grid, which ends about where the first begins."""

# Sampling alone gives a dead time of half a sample, and an ultimate period of two. These are just above that.
_SAMPLING_DELAY = 0.55
_SAMPLING_PERIOD = 2.05


@dataclass(frozen=True)
class Loops:
    """A rule's settings for each output, and what they were worked from. `kc`, `ti` and `td` are (outputs,)."""

    problem: Problem
    inputs: list[int]
    kc: Floats
    ti: Floats
    td: Floats
    details: dict[str, Any]
    notes: list[str]

    def pid(self, gain: Any = 1.0, time: Any = 1.0) -> PID:
        """With a factor on the gains and one on the times: numbers, (batch, 1) or (batch, outputs)."""
        input_count = len(self.problem.plant.inputs)
        return PID.of_loops(self.inputs, input_count, self.kc * gain, self.ti * time, self.td * time)

    def designs(self, search: Search, gain_per_loop: bool = False) -> Iterator[Design]:
        yield Design(self.pid(), textbook=True, details=self.details, notes=self.notes)

        def build(settings: Settings) -> PID:
            time = settings["time"][:, None]
            gain = settings["gain"].reshape(len(time), -1)
            return self.pid(gain, time)

        slowest = max(longest_reset(self.problem) / self.ti.max(), 1.0)
        time_factors = np.geomspace(_LOWEST_TIME_FACTOR, min(_HIGHEST_TIME_FACTOR, slowest), _TIME_FACTOR_COUNT)
        gain, time = np.meshgrid(_GAIN_FACTORS, time_factors)
        grid = {"gain": gain.ravel(), "time": time.ravel()}
        best = search.best_of(grid, build)
        if not best.within_limits:  # The plant's gain may be far higher elsewhere than where it was tested.
            lower_grid = grid | {"gain": _FAR_LOWER * grid["gain"]}
            best = min(best, search.best_of(lower_grid, build))
        start = best.settings
        axes = [self.problem.plant.outputs] if gain_per_loop else []
        knobs = {"gain": Knob(start["gain"], axes), "time": Knob(start["time"], high=slowest)}
        yield Design.of(search.optimise(knobs, build), self.notes, **self.details)


LoopTest = Callable[[Problem, int, int], Any]
"""Of the loop from an output to an input, given by their positions."""
TuningRule = Callable[..., formulas.LoopSettings]
"""It takes a test's result, and by name the options `terms` and `closed_loop_time`, where a strategy has them."""


def apply_rule(problem: Problem, options: Paired, test: LoopTest, rule: TuningRule) -> Loops:
    inputs = options.inputs(problem)
    tests = {}
    notes = []
    results = [test(problem, output, source) for output, source in enumerate(inputs)]
    for name, result in zip(problem.plant.outputs, results, strict=True):
        if isinstance(result, StepModel):
            tests[name] = {"gain": result.slope * result.lag, "time_constant": result.lag, "delay": result.delay}
            by_sampling = result.delay < _SAMPLING_DELAY * problem.sample_time
        else:
            tests[name] = {"ultimate_gain": result.gain, "ultimate_period": result.period}
            by_sampling = result.period < _SAMPLING_PERIOD * problem.sample_time
        if by_sampling:
            notes.append(
                f"Sampling alone sets the dead time of the loop on {name}, so the rule's gain is as high as the "
                "sample time allows; declare the real actuator's and sensor's lag and delay."
            )
    choices = options.model_dump(include={"terms", "closed_loop_time"})
    kc, ti, td = np.array([rule(result, **choices) for result in results]).T
    return Loops(problem, inputs, kc, ti, td, {"tests": tests}, notes)


class RuleOptions(Paired):
    terms: Terms = "pi"


class ZieglerNicholsOptions(RuleOptions):
    method: Literal["ultimate", "reaction-curve"] = "ultimate"

    def loops(self, problem: Problem) -> Loops:
        if self.method == "ultimate":
            return apply_rule(problem, self, ultimate_point, formulas.ziegler_nichols_ultimate)
        return apply_rule(problem, self, step_model, formulas.ziegler_nichols_curve)


class SimcOptions(Paired):
    closed_loop_time: Positive | None = None
    """The closed loop's time constant. Default: the dead time."""


class LambdaOptions(RuleOptions):
    closed_loop_time: Positive | None = None
    """Lambda. Default: the larger of the time constant and the dead time; for an integrating plant, 3 dead times."""


def _strategy(summary: str, options: type[Paired], test: LoopTest, rule: TuningRule) -> Strategy:
    def design(problem: Problem, given: Paired, search: Search) -> Iterator[Design]:
        return apply_rule(problem, given, test, rule).designs(search)

    return Strategy(summary, "pid", options, design)


ZIEGLER_NICHOLS = Strategy(
    "Ziegler-Nichols, from the ultimate gain or the reaction curve",
    "pid",
    ZieglerNicholsOptions,
    lambda problem, options, search: options.loops(problem).designs(search),
)
COHEN_COON = _strategy("Cohen-Coon, from the reaction curve", RuleOptions, step_model, formulas.cohen_coon)
AMIGO = _strategy("Åström and Hägglund's AMIGO", RuleOptions, step_model, formulas.amigo)
SIMC = _strategy("Skogestad's SIMC, as PI", SimcOptions, step_model, formulas.simc)
LAMBDA = _strategy("Lambda tuning (IMC)", LambdaOptions, step_model, formulas.lambda_imc)
TYREUS_LUYBEN = _strategy("Tyreus-Luyben, from the ultimate gain", RuleOptions, ultimate_point, formulas.tyreus_luyben)
RELAY = _strategy(
    "A simulated relay test, then Ziegler-Nichols", RuleOptions, relay_point, formulas.ziegler_nichols_ultimate
)
