"""Strategies that test each loop and apply a rule. Their knobs are a factor on the gains and one on the times."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from tuner.arrays import Floats
from tuner.assessment.problem import Problem
from tuner.controllers import PID
from tuner.search import Knob, Search, Settings
from tuner.spec.fields import Positive
from tuner.strategies import formulas
from tuner.strategies.base import Design, Paired, Strategy, Terms
from tuner.strategies.experiments import StepModel, relay_point, step_model, ultimate_point
from tuner.strategies.starting import longest_reset


@dataclass(frozen=True)
class Loops:
    """A rule's settings for each output, and what they were worked from."""

    problem: Problem
    inputs: list[int]
    kc: Floats
    ti: Floats
    td: Floats
    details: dict[str, Any]
    notes: list[str]

    def pid(self, gain: Any = 1.0, time: Any = 1.0) -> PID:
        return PID.of_loops(self.inputs, len(self.problem.plant.inputs), self.kc * gain, self.ti * time, self.td * time)

    def designs(self, search: Search, gain_per_loop: bool = False) -> Iterator[Design]:
        yield Design(self.pid(), textbook=True, details=self.details, notes=self.notes)

        def build(settings: Settings) -> PID:
            return self.pid(settings["gain"].reshape(len(settings["time"]), -1), settings["time"][:, None])

        slowest = max(longest_reset(self.problem) / self.ti.max(), 1.0)
        gain, time = np.meshgrid(np.geomspace(1e-4, 20, 16), np.geomspace(0.1, min(200, slowest), 8))
        best = search.best_of({"gain": gain.ravel(), "time": time.ravel()}, build)
        if not best.within_limits:  # The plant's gain may be far higher elsewhere than where it was tested.
            best = min(best, search.best_of({"gain": 1e-5 * gain.ravel(), "time": time.ravel()}, build))
        start = best.settings
        axes = [self.problem.plant.outputs] if gain_per_loop else []
        knobs = {"gain": Knob(start["gain"], axes), "time": Knob(start["time"], high=slowest)}
        yield Design.of(search.optimise(knobs, build), self.notes, **self.details)


def apply_rule(
    problem: Problem,
    options: Paired,
    test: Callable[[Problem, int, int], Any],
    rule: Callable[[Any], formulas.Standard],
) -> Loops:
    inputs, tests, notes = options.inputs(problem), {}, []
    results = [test(problem, output, source) for output, source in enumerate(inputs)]
    for name, result in zip(problem.plant.outputs, results, strict=True):
        if isinstance(result, StepModel):
            tests[name] = {"gain": result.slope * result.lag, "time_constant": result.lag, "delay": result.delay}
            by_sampling = result.delay < 0.55 * problem.sample_time
        else:
            tests[name] = {"ultimate_gain": result.gain, "ultimate_period": result.period}
            by_sampling = result.period < 2.05 * problem.sample_time
        if by_sampling:
            notes.append(
                f"Sampling alone sets the dead time of the loop on {name}, so the rule's gain is as high as the "
                "sample time allows; declare the real actuator's and sensor's lag and delay."
            )
    kc, ti, td = np.array([rule(result) for result in results]).T
    return Loops(problem, inputs, kc, ti, td, {"tests": tests}, notes)


class RuleOptions(Paired):
    terms: Terms = "pi"


class ZieglerNicholsOptions(RuleOptions):
    method: Literal["ultimate", "reaction-curve"] = "ultimate"

    def loops(self, problem: Problem) -> Loops:
        if self.method == "ultimate":
            return apply_rule(
                problem, self, ultimate_point, lambda at: formulas.ziegler_nichols_ultimate(at, self.terms)
            )
        return apply_rule(problem, self, step_model, lambda model: formulas.ziegler_nichols_curve(model, self.terms))


class SimcOptions(Paired):
    closed_loop_time: Positive | None = None
    """The closed loop's time constant. Default: the dead time."""


class LambdaOptions(RuleOptions):
    closed_loop_time: Positive | None = None
    """Lambda. Default: the larger of the time constant and the dead time; for an integrating plant, 3 dead times."""


def _strategy(
    summary: str, options: type[Paired], test: Any, rule: Callable[[Any, Any], formulas.Standard]
) -> Strategy:
    def design(problem: Problem, given: Any, search: Search) -> Iterator[Design]:
        return apply_rule(problem, given, test, lambda result: rule(result, given)).designs(search)

    return Strategy(summary, "pid", options, design)


ZIEGLER_NICHOLS = Strategy(
    "Ziegler-Nichols, from the ultimate gain or the reaction curve",
    "pid",
    ZieglerNicholsOptions,
    lambda problem, options, search: options.loops(problem).designs(search),
)
COHEN_COON = _strategy(
    "Cohen-Coon, from the reaction curve", RuleOptions, step_model, lambda m, o: formulas.cohen_coon(m, o.terms)
)
AMIGO = _strategy("Åström and Hägglund's AMIGO", RuleOptions, step_model, lambda m, o: formulas.amigo(m, o.terms))
SIMC = _strategy("Skogestad's SIMC, as PI", SimcOptions, step_model, lambda m, o: formulas.simc(m, o.closed_loop_time))
LAMBDA = _strategy(
    "Lambda tuning (IMC)", LambdaOptions, step_model, lambda m, o: formulas.lambda_imc(m, o.terms, o.closed_loop_time)
)
TYREUS_LUYBEN = _strategy(
    "Tyreus-Luyben, from the ultimate gain",
    RuleOptions,
    ultimate_point,
    lambda at, o: formulas.tyreus_luyben(at, o.terms),
)
RELAY = _strategy(
    "A simulated relay test, then Ziegler-Nichols",
    RuleOptions,
    relay_point,
    lambda at, o: formulas.ziegler_nichols_ultimate(at, o.terms),
)
