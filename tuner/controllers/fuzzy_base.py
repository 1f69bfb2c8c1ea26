"""What the fuzzy controllers share: one fuzzy system for every loop, with scaling factors of each loop's own."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Hashable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, ClassVar, Literal, Self

import numpy as np

from tuner.arrays import Floats
from tuner.controllers.base import Controller, Equivalent
from tuner.controllers.fuzzy import FuzzySystem, Surface, tabulate
from tuner.controllers.fuzzy.formula import formula_of
from tuner.controllers.fuzzy.gains import extreme_gains
from tuner.controllers.law import LawWriter, Term
from tuner.controllers.pid import PID
from tuner.plants.linear.system import System

Inference = Literal["table", "exact"]


@dataclass(frozen=True, eq=False)
class FuzzyLoops(Controller):
    """Loop i runs from output `loop_outputs[i]` to input `loop_inputs[i]`; other inputs stay at rest."""

    system: FuzzySystem
    inference: Inference
    """Whether the controller is an even table of the system, or the system itself; see `Surface`."""
    plant_shape: tuple[int, ...]
    """(inputs, outputs) of the plant."""
    loop_inputs: tuple[int, ...]
    loop_outputs: tuple[int, ...]

    family: ClassVar[str] = "fuzzy"

    @abstractmethod
    def equivalent(self) -> PID:
        """The PID that this controller is for small errors."""

    @property
    def shape(self) -> tuple[int, ...]:
        return self.plant_shape

    @property
    def factors(self) -> dict[str, Floats]:
        """What is tuned, by name, each with a value for every loop."""
        return {name: getattr(self, name) for name in self.layout().gains if name != "bias"}

    @property
    def fuzzy_system(self) -> FuzzySystem:
        return self.system

    @cached_property
    def surface(self) -> Surface:
        return tabulate(self.system, self.inference == "exact")

    @property
    def structure(self) -> Hashable:
        formula = self.surface.formula
        # A formula is part of the law, where a table's values are only data.
        inferred = (formula.output, *self.surface.low, *self.surface.high, *self.surface.origin) if formula else None
        return self.plant_shape, self.loop_inputs, self.loop_outputs, self.surface.side, self.inference, inferred

    @property
    def defect(self) -> str | None:
        return self.surface.hole if self.surface.hole_at_rest else None

    @property
    def cautions(self) -> list[str]:
        return [self.surface.hole] if self.surface.hole else []

    @property
    def with_exact_inference(self) -> Self | None:
        return replace(self, inference="exact") if self.inference == "table" else None

    def linear(self, sample_time: float) -> System:
        return self.equivalent().linear(sample_time)

    def validate(self) -> None:
        loop_counts = {getattr(self, name).shape[-1] for name in self.layout().gains}
        for ends, count in zip((self.loop_inputs, self.loop_outputs), self.plant_shape, strict=True):
            distinct = {end for end in ends if 0 <= end < count}
            if not ends or len(distinct) < len(ends) or loop_counts != {len(ends)}:
                raise ValueError("bad loops")

    def _pid(self, kp: Floats, ki: Floats, kd: Any = 0.0, tf: Any = 0.0) -> PID:
        """From gains by loop."""
        to_inputs = np.eye(self.shape[0])[:, self.loop_inputs]
        from_outputs = np.eye(self.shape[1])[self.loop_outputs, :]
        every_loop = 0 * kp

        def matrix(gain: Any) -> Any:
            return (to_inputs * (gain + every_loop)[..., None, :]) @ from_outputs

        return PID(matrix(kp), matrix(ki), matrix(kd), (tf + every_loop) @ from_outputs)

    def _at_extreme_gains(self, *factors: str) -> list[Equivalent]:
        """Itself with each extreme gain of its surface. `factors` names the one that scales each argument of g."""
        found = []
        for gains in extreme_gains(self.surface):
            slopes = zip(factors, gains.slopes, self.surface.slopes, strict=False)
            scaled = {name: getattr(self, name) * (there / at_rest) for name, there, at_rest in slopes}
            found.append(Equivalent(replace(self, **scaled), gains.words))
        return found

    def _wiring(self, law: LawWriter) -> tuple[Term, Term]:
        reads = law.indices("reads", "LOOPS", "The output that each loop reads.", self.loop_outputs)
        drives = law.indices("drives", "LOOPS", "The input that each loop drives.", self.loop_inputs)
        return reads, drives

    def _surface_sentence(self) -> str:
        has_formula = self.inference == "exact" and formula_of(self.system) is not None
        how = "inferred exactly" if has_formula else "interpolated in a table"
        inputs = " and ".join(repr(variable.name) for variable in self.system.inputs)
        system = f"{self.system.name!r} ({len(self.system.rules)} rules on {inputs})"
        return f"g is the output of the fuzzy system {system}, {how}, less its value at rest."


def fuzzy_loops(controller: Controller) -> FuzzyLoops | None:
    """The controller itself, or the first fuzzy one among its parts."""
    if isinstance(controller, FuzzyLoops):
        return controller
    within = (fuzzy_loops(getattr(controller, name)) for name in controller.layout().parts)
    return next((loops for loops in within if loops), None)
