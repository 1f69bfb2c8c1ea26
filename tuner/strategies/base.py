"""What a strategy is: options, and a function that proposes designs. A strategy never scores itself."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any, Literal

from pydantic import StrictBool

from tuner.controllers.base import Controller
from tuner.controllers.block_fitter import BlockFitter
from tuner.errors import InputError, NotApplicableError, unknown
from tuner.judge.problem import Problem
from tuner.plants.spec.fields import Table
from tuner.strategies.search import Found, Search

Terms = Literal["pi", "pid"]


@dataclass(frozen=True)
class Design:
    controller: Controller
    textbook: bool = False
    details: Mapping[str, object] = field(default_factory=dict)
    """How it came about, for results.json: the fields of `DesignDetails`, and any others that JSON can hold."""
    notes: list[str] = field(default_factory=list)
    found: Found | None = None
    """The confirmed search result that set its gains. It is searched on, to see what each limit costs."""

    @classmethod
    def of(cls, found: Found, notes: list[str] | None = None, **details: Any) -> "Design":
        knobs = {name: value.tolist() for name, value in found.settings.items()}
        return cls(found.controller, details={"knobs": knobs, **details}, notes=notes or [], found=found)


class Options(Table):
    def check(self, problem: Problem) -> None:
        """Raise InputError where the options do not fit the plant. It runs before any tuning."""

    def check_block(self, problem: Problem, block: BlockFitter | None) -> None:
        """Likewise, where they do not fit the PID block that will run the design."""

    @property
    def gives_pid(self) -> bool:
        """False where a strategy of the PID family is asked for another kind of controller."""
        return True

    @property
    def workload(self) -> float:
        """How these options change the strategy's `effort`."""
        return 1.0


class WithFeedforward(Options):
    setpoint_feedforward: StrictBool = False
    """Follow set points through a model of the plant, which is the same for every family."""
    disturbance_feedforward: StrictBool | None = None
    """Answer the measured disturbances before they show in the outputs. Default: yes, if any is measured."""

    def check(self, problem: Problem) -> None:
        super().check(problem)
        if self.disturbance_feedforward and not problem.spec.plant.measured_disturbances:
            raise InputError(
                'disturbance_feedforward: no disturbance is measured; give an input role = "disturbance" and '
                "measured = true."
            )


class Paired(Options):
    pairing: dict[str, str] = {}
    """The input for each output. Default: by the relative gains and the Niederlinski index."""

    def check(self, problem: Problem) -> None:
        super().check(problem)
        plant = problem.plant
        for output, source in self.pairing.items():
            position(output, plant.outputs, "output", "pairing")
            position(source, plant.inputs, "input", "pairing")
        if self.pairing and len(set(self.pairing.values())) != len(plant.outputs):
            raise InputError("pairing: give every output an input of its own.")

    def inputs(self, problem: Problem) -> list[int]:
        """For each output, the position of its input."""
        require_controllable(problem)
        pairing = self.pairing or problem.analysis.pairing
        inputs = [problem.plant.inputs.index(pairing[output]) for output in problem.plant.outputs]
        for output, gain in zip(problem.plant.outputs, problem.analysis.gain[range(len(inputs)), inputs], strict=True):
            if gain == 0:
                raise NotApplicableError(
                    f"{pairing[output]} has no lasting effect on {output}; choose another pairing."
                )
        return inputs


@dataclass(frozen=True)
class Strategy:
    summary: str
    family: str
    options: type[Options]
    design: Callable[[Problem, Any, Search], Iterator[Design]]
    """Yields the textbook design, if the method has one, and then the optimised one."""
    effort: int = 1
    """Roughly how long it takes beside the others. The longest start first."""


def position(name: str, names: list[str], what: str, place: str) -> int:
    if name not in names:
        raise InputError(f"{place}: {unknown(what, name, names)}")
    return names.index(name)


def require_controllable(problem: Problem) -> None:
    if problem.analysis.obstacle:
        raise NotApplicableError(problem.analysis.obstacle)
