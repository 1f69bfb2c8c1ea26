"""A finished law: its constants, what it remembers, and the steps of one sample in their order."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple

from tuner.controllers.law.terms import Axis, Term
from tuner.kernel.symbolic.tree import walk

Getter = Callable[[Any, float], Any]
"""A constant's value, from a controller or a batch of them, and the sample time."""


class Constant(NamedTuple):
    term: Term
    meaning: str
    get: Getter


class Memory(NamedTuple):
    term: Term
    meaning: str
    simulated: bool
    """False for one that stays zero until an operator has been in manual, which no simulation has."""
    decays: bool
    """Whether it dies away to zero in a settled loop."""


@dataclass(frozen=True, eq=False)
class Clause:
    """What a run of steps stands under. Only exported code meets a manual sample or a gap in the readings."""

    kind: Literal["after_manual", "after_gap", "repeat"]
    count: int = 1


class Step(NamedTuple):
    """target = value, or target[at] = value."""

    target: Term
    value: Term
    comment: str = ""
    clauses: tuple[Clause, ...] = ()
    at: Term | None = None

    @property
    def axis(self) -> Axis:
        """What a loop over its elements runs along."""
        return (self.at or self.target).axis

    @property
    def terms(self) -> list[Term]:
        return walk([self.value, self.at] if self.at else [self.value])


@dataclass(eq=False)
class Law:
    """Its signals are `r`, `y`, `last`, `low` and `high`, all counted from rest. The step named `u` is its result."""

    inputs: Axis
    outputs: Axis
    sensors: Axis
    constants: dict[str, Constant] = field(default_factory=dict)
    memories: dict[str, Memory] = field(default_factory=dict)
    start: list[Step] = field(default_factory=list)
    """They set memories before the first sample. The others start at zero."""
    steps: list[Step] = field(default_factory=list)
    explanation: list[str] = field(default_factory=list)
    """Lines in ASCII, for the comment above the exported steps."""

    @property
    def terms(self) -> list[Term]:
        return [term for step in self.start + self.steps for term in step.terms]

    @property
    def axes(self) -> list[Axis]:
        leaves = [item.term for item in self.constants.values()] + [step.target for step in self.steps]
        others = [axis for leaf in leaves for axis in leaf.axes]
        return list(dict.fromkeys([self.inputs, self.outputs, self.sensors, *others]))
