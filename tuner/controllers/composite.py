"""What controllers that are made of others share."""

from collections.abc import Hashable
from dataclasses import dataclass, replace
from functools import cached_property

from tuner.controllers.base import Controller, Equivalent
from tuner.errors import InputError
from tuner.fuzzy import FuzzySystem, Surface


@dataclass(frozen=True, eq=False)
class Composite(Controller):
    """Its `define` writes each `Part` field's law with `law.include`. It takes its family from the first."""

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
        return self._parts[0].family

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

    @cached_property
    def equivalents(self) -> list[Equivalent]:
        """Each part's in turn, with the others at rest."""
        return [
            equivalent._replace(controller=replace(self, **{name: equivalent.controller}))
            for name in self.layout().parts
            for equivalent in getattr(self, name).equivalents
        ]

    @property
    def defect(self) -> str | None:
        return next((part.defect for part in self._parts if part.defect), None)

    @property
    def cautions(self) -> list[str]:
        return list(dict.fromkeys(caution for part in self._parts for caution in part.cautions))

    @property
    def takeover_advice(self) -> str:
        return " ".join(dict.fromkeys(part.takeover_advice for part in self._parts if part.takeover_advice))
