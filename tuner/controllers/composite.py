"""What controllers that are made of others share."""

from collections.abc import Callable, Hashable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from tuner.arrays import Floats
from tuner.controllers.base import Controller, Equivalent, InnerLoops
from tuner.controllers.fuzzy import FuzzySystem, Surface
from tuner.errors import InputError


@dataclass(frozen=True, eq=False)
class Composite(Controller):
    """Its `define` writes each `Part` field's law with `law.include`.

    It hides nothing: whatever a part offers to the judge, it offers too.
    """

    def __post_init__(self) -> None:
        super().__post_init__()
        surfaces = {(part.fuzzy_system, part.surface.crowded) for part in self._parts if part.surface}
        try:
            if len(surfaces) > 1:
                raise ValueError("its fuzzy parts must share one system and one inference, as a law has one table")
            self.validate()
        except ValueError as error:
            raise InputError(f"{type(self).__name__}: {error}.") from None

    @property
    def _parts(self) -> list[Controller]:
        return [getattr(self, name) for name in self.layout().parts]

    @property
    def family(self) -> str:
        return next((part.family for part in self._parts if part.family != "pid"), "pid")

    @property
    def shape(self) -> tuple[int, ...]:
        return self._parts[0].shape

    @property
    def extra_sensors(self) -> tuple[str, ...]:
        return max((part.extra_sensors for part in self._parts), key=len)

    @property
    def structure(self) -> Hashable:
        return super().structure, *(part.law_key for part in self._parts)

    @property
    def surface(self) -> Surface | None:
        return next((part.surface for part in self._parts if part.surface), None)

    @property
    def fuzzy_system(self) -> FuzzySystem | None:
        return next((part.fuzzy_system for part in self._parts if part.fuzzy_system), None)

    def sees_the_outputs(self, part: str) -> bool:
        """Whether this part is given the plant's outputs as its own."""
        return True

    def _with_each(self, change: Callable[[str, Controller], Controller | None]) -> Self | None:
        """With the parts that `change` gives in place of its own; None if it gives no other."""
        changed = {name: change(name, getattr(self, name)) for name in self.layout().parts}
        others = {name: part for name, part in changed.items() if part and part is not getattr(self, name)}
        return replace(self, **others) if others else None

    @property
    def feedback(self) -> Controller:
        return self._without_paths or self

    @cached_property
    def _without_paths(self) -> Controller | None:
        return self._with_each(lambda _, part: part.feedback)

    @property
    def feeds_setpoint_forward(self) -> bool:
        return any(part.feeds_setpoint_forward for part in self._parts)

    @property
    def disturbances_read(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(name for part in self._parts for name in part.disturbances_read))

    @property
    def inner_loops(self) -> InnerLoops | None:
        return next((part.inner_loops for part in self._parts if part.inner_loops), None)

    @property
    def schedule(self) -> Floats | None:
        schedules = [getattr(self, name).schedule for name in self.layout().parts if self.sees_the_outputs(name)]
        given = [schedule for schedule in schedules if schedule is not None]
        return np.sort(np.concatenate(given, axis=-1)) if given else None

    def at(self, levels: Floats) -> Controller:
        return self._with_each(lambda name, part: part.at(levels) if self.sees_the_outputs(name) else None) or self

    def _forms_of(self, name: str) -> Iterator[Equivalent]:
        """The judge does not know the levels of a part that follows other signals, so all its gains count."""
        part = getattr(self, name)
        yield from part.equivalents
        if part.schedule is not None and not self.sees_the_outputs(name):
            for number, levels in enumerate(part.batched().schedule[0].T, 1):
                yield Equivalent(part.at(levels), f"at point {number} of its {name} part's schedule")

    @cached_property
    def equivalents(self) -> list[Equivalent]:
        """Each part's in turn, with the others at rest."""
        return [
            form._replace(controller=replace(self, **{name: form.controller}))
            for name in self.layout().parts
            for form in self._forms_of(name)
        ]

    def variants(self) -> Mapping[str, Controller]:
        return {
            condition: replace(self, **{name: variant})
            for name in self.layout().parts
            for condition, variant in getattr(self, name).variants().items()
        }

    @property
    def with_exact_inference(self) -> Self | None:
        return self._with_each(lambda _, part: part.with_exact_inference)

    @property
    def defect(self) -> str | None:
        return next((part.defect for part in self._parts if part.defect), None)

    @property
    def cautions(self) -> list[str]:
        return list(dict.fromkeys(caution for part in self._parts for caution in part.cautions))

    @property
    def takeover_advice(self) -> str:
        return " ".join(dict.fromkeys(part.takeover_advice for part in self._parts if part.takeover_advice))
