"""How a block is wired to a plant: which signals each copy of it has, and their scales."""

from collections.abc import Sequence
from typing import Self

from pydantic import ConfigDict, Field, StrictInt, model_validator

from tuner.controllers.blocks.scales import Scale, output_scale, reading_scale, trusted_readings
from tuner.errors import InputError, unknown
from tuner.plants.spec.block import BlockLaw, BlockSpec
from tuner.plants.spec.fields import Number, Positive, Table, Text
from tuner.plants.spec.plant import PlantSpec
from tuner.plants.spec.time_units import seconds_in
from tuner.text import listed

NO_LIMIT = 1e30
"""Stands for an absent limit where a number must be finite."""
_ROUNDING = 1e-9


class Loop(Table):
    """One copy of the block."""

    model_config = ConfigDict(extra="ignore")  # It is stored with its settings, which follow from the gains.

    output: Text
    input: Text
    column: StrictInt = Field(ge=0)
    """The output's position; `row` is the input's."""
    row: StrictInt = Field(ge=0)
    input_at_rest: Number
    input_at_start: Number | None = None
    """Where the pasted settings start the integral, if the study starts cold."""
    reading_at_rest: Number
    zero: Number
    """The input at which the block's output is zero."""
    input_scale: Positive
    """How much of the input one unit of the block's output is."""
    reading_scale: Positive
    """How much of the measurement one unit of the block's error is."""
    reading_zero: Number = 0.0
    """The measurement at which the block reads zero."""
    trusted_readings: tuple[Number, Number] = (0.0, 0.0)
    """In the block's unit, for one that stops controlling outside them."""
    guesses: list[Text] = []
    """Sentences on what had to be assumed about its signals."""

    @classmethod
    def of(cls, block: BlockSpec, plant: PlantSpec, row: int, column: int, setpoints: Sequence[float]) -> Self:
        """`setpoints` are all those of the output, beginning with its reading at rest."""
        source = list(plant.manipulated)[row]
        output = list(plant.controlled)[column]
        sent, read = output_scale(block, plant, source), reading_scale(block, plant, output)
        watches = block.setting_for("reading_low", "reading_high")
        return cls(
            output=output,
            input=source,
            column=column,
            row=row,
            input_at_rest=plant.inputs[source].nominal,
            reading_at_rest=setpoints[0],
            zero=sent.zero,
            input_scale=sent.unit,
            reading_scale=read.unit,
            reading_zero=read.zero,
            trusted_readings=trusted_readings(block, output, read, setpoints) if watches else (0.0, 0.0),
            guesses=[guess for guess in (sent.guess, read.guess, _unkept_limits(block, plant, source, sent)) if guess],
        )

    def starting(self, at: float | None) -> Self:
        return self.model_copy(update={"input_at_start": at})

    def as_read(self, measurement: float) -> float:
        """In the block's unit."""
        return (measurement - self.reading_zero) / self.reading_scale

    @property
    def name(self) -> str:
        return f"{self.output} → {self.input}"


def _unkept_limits(block: BlockSpec, plant: PlantSpec, name: str, scale: Scale) -> str:
    """A sentence, if the block would drive the input past limits for which it has no setting."""
    if not block.units.duty or not block.units.full_output:
        return ""
    low, high = plant.inputs[name].bounds
    is_above = not block.setting_for("low", "limits") and (low - scale.zero) / scale.unit > _ROUNDING
    is_below = (
        not block.setting_for("high", "limits")
        and (high - scale.zero) / scale.unit < block.units.full_output - _ROUNDING
    )
    keys = ["min"] * is_above + ["max"] * is_below
    if not keys:
        return ""
    return f"{block.name} has no setting for the {listed(keys)} of {name}; it was judged as if something else clips it."


class Installation(Table):
    """All that a stored controller needs to give its block's settings, without the block's file."""

    name: Text
    loops: list[Loop]
    sample_time: Positive
    """In the plant's unit of time."""
    seconds: Positive
    """The length of that unit."""
    definition: BlockSpec
    other_law: BlockLaw | None = None
    """While the settings are tried under another law than the definition's own."""

    @classmethod
    def unwired(cls, block: BlockSpec, plant: PlantSpec, sample_time: float) -> Self:
        """With no loops yet."""
        signals = [*plant.manipulated, *plant.controlled]
        for name in block.spans:
            if name not in signals:
                raise InputError(f"spans: {unknown('signal', name, signals)}")
        seconds = seconds_in(plant.time_unit)
        if seconds is None:
            raise InputError(
                f"{block.name} takes real times, and the length of the plant's time_unit, {plant.time_unit!r:.60}, "
                "is not known; set it to ms, s, min or h."
            )
        return cls(name=block.name, loops=[], sample_time=sample_time, seconds=seconds, definition=block)

    @model_validator(mode="after")
    def _apart(self) -> Self:
        if any(len({getattr(loop, key) for loop in self.loops}) < len(self.loops) for key in ("row", "column")):
            raise ValueError("each loop needs an input and an output of its own")
        return self

    @property
    def period(self) -> float:
        """In seconds."""
        return self.sample_time * self.seconds
