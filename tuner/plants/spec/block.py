"""A block file: the law of someone else's PID block, and the names and units of its settings."""

import re
from collections import Counter
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, StrictBool, StrictInt, model_validator

from tuner import caps
from tuner.errors import InputError, naming, unknown
from tuner.plants.spec.fields import Label, Number, Positive, Table, Text, validate
from tuner.plants.spec.reading import merge, read_toml, shipped
from tuner.text import listed, visible

Quantity = Literal[
    "kp", "ki", "ti", "kd", "td",
    "tf", "filter_ratio", "n", "smoothing_time", "filter_rate", "samples",
    "b", "low", "high", "limits", "integral_low", "integral_high",
    "period", "tracking_time", "bias", "input_at_rest", "reading_at_rest", "integral_at_rest", "filter_at_rest",
    "reading_low", "reading_high",
]  # fmt: skip
Integral = Literal["backward", "forward", "trapezoid"]
Derivative = Literal["difference", "four-point"]
AntiWindup = Literal["none", "freeze", "conditional", "back-calculation", "incremental"]
FILTERS = ("tf", "filter_ratio", "n", "smoothing_time", "filter_rate", "samples")
"""The quantities that set the derivative's filter."""
PLACEHOLDER = re.compile(r"\{([\w.]+)\}")
_LOOP_PLACEHOLDERS = ("output", "input", "loop")
VERIFIED = {
    "run": "run against the real thing",
    "source": "read from its source",
    "manual": "taken from a manual, with the discrete form assumed",
    "no": "no; it is your own definition",
}
_MOST_SAMPLES = 64
_MOST_SETTINGS = 60
_DEEPEST_BLOCK = 8
_WHAT_IT_COMPUTES = {"law", "other_laws", "units", "settings"}

Word = StrictBool | StrictInt | Annotated[float, Field(strict=True, allow_inf_nan=False)] | Text
"""A value that is written as it stands."""
_Lines = Annotated[str, Field(max_length=caps.TEXT_LENGTH), AfterValidator(lambda text: visible(text, keep="\n"))]
_SettingName = Annotated[str, Field(pattern=r"^[\w.]+$", max_length=caps.NAME_LENGTH)]


class Weight(Table):
    b: Number
    value: Word


class Direction(Table):
    heater: Word
    """For a loop in which more input raises the output."""
    cooler: Word


class Setting(Table):
    """One of `quantity`, `value`, `direction` and `weights`. A text alone is a quantity."""

    quantity: Quantity | None = None
    value: Word | None = None
    """What it must be set to, for the block to have this law."""
    direction: Direction | None = None
    weights: list[Weight] | None = Field(None, min_length=1)
    """A switch between set-point weights."""
    time: Literal["us", "ms", "s", "min", "h"] = "s"
    """The unit of time in the quantity."""
    factor: Positive = 1.0
    """The setting is the quantity times this."""
    min: Number | None = None
    max: Number | None = None
    whole: StrictBool = False
    """It takes whole numbers only."""
    default: Number | None = None
    """Of a filter: its value where there is no derivative, or where `fixed` leaves it out. Of a limit on the
    reading: the block's own, which is only ever widened."""
    off: Number | None = None
    """Of `ti`: the value that turns the integral off."""

    @model_validator(mode="after")
    def _sound(self) -> Self:
        if sum(kind is not None for kind in (self.quantity, self.value, self.direction, self.weights)) != 1:
            raise ValueError("give one of `quantity`, `value`, `direction` and `weights`")
        if self.min is not None and self.max is not None and self.min > self.max:
            raise ValueError(f"min ({self.min:g}) must not be above max ({self.max:g}); are they swapped?")
        if self.quantity == "samples" and not (self.whole and 1 <= (self.max or 0) <= _MOST_SAMPLES):
            raise ValueError(f"`samples` needs whole = true, and a max of at most {_MOST_SAMPLES}")
        return self


def _spelt_out(setting: Any) -> Any:
    return {"quantity": setting} if isinstance(setting, str) else setting


class BlockLaw(Table):
    integral: Integral
    """Whether this sample's error counts at once, from the next sample on, or half and half."""
    derivative_on: Literal["measurement", "error"]
    derivative: Derivative = "difference"
    """Without a filter, the slope is (x₀ − x₋₁)/T, or (3·(x₀ − x₋₃) + x₋₁ − x₋₂)/(10·T)."""
    anti_windup: AntiWindup
    """What the integral does while the output is at a limit."""
    clamps_integral: StrictBool = False
    """Whether the integral term is held within limits: the output's, unless it has settings of its own."""
    measurement_in_integral: StrictBool = False
    """Whether the proportional action on the measurement, where b < 1, is summed and clamped with the integral."""
    start: Literal["input", "rest", "zero"] = "input"
    """Where the integral starts: at the present input, at the input's value at rest, or at the block's zero."""
    least_start: Annotated[Number, Field(ge=0, lt=1)] = 0.0
    """An output at its lower limit stays there until the demand is this share of the way to the upper one."""


class OtherLaws(Table):
    """For each part of the law that is not confirmed: the other forms that are likely."""

    integral: list[Integral] = []
    derivative: list[Derivative] = []
    anti_windup: list[AntiWindup] = []


class BlockUnits(Table):
    full_output: Positive | None = None
    """The block's output at the top of the input's span, such as 100. Default: it is in the input's own unit."""
    duty: StrictBool = False
    """Its output is a share of the actuator's full power, which the user cannot scale."""
    from_rest: StrictBool = False
    """The user adds the input's value at rest to the block's output."""
    percent_reading: StrictBool = False
    """The error is in per cent of the measurement's span."""
    celsius: StrictBool = False
    """It computes in °C, whatever unit the study has."""
    cooler: Literal["negative-gains", "setting", "negative-output", "never"] = "negative-gains"
    """How it runs a loop in which more input lowers the output."""
    period: Positive | None = None
    """In seconds: its usual sample time, where the user cannot choose one."""

    @model_validator(mode="after")
    def _one_zero(self) -> Self:
        if self.from_rest and self.full_output:
            raise ValueError("give `full_output` or `from_rest`, not both")
        if self.duty and not self.full_output:
            raise ValueError("`duty` needs `full_output`, the block's output at full power")
        return self


class Spelling(Table):
    true: Text = "true"
    false: Text = "false"
    infinity: Text = "1.0e+30"
    """For a limit that the input does not have."""


def _span(ends: tuple[float, float]) -> tuple[float, float]:
    if ends[1] - ends[0] < 1 / caps.MAGNITUDE:
        raise ValueError("give [low, high], with the lower end first")
    return ends


class BlockSpec(Table):
    name: Label = "own-block"
    title: Text = ""
    verified: Literal["run", "source", "manual", "no"] = "no"
    basis: Text = ""
    """What it was verified against, and what is assumed."""
    notes: list[Text] = Field([], max_length=_MOST_SETTINGS)
    """Printed with the settings."""
    law: BlockLaw
    other_laws: OtherLaws = Field(default_factory=OtherLaws)
    units: BlockUnits = Field(default_factory=BlockUnits)
    settings: dict[_SettingName, Annotated[Setting, BeforeValidator(_spelt_out)]] = Field(max_length=_MOST_SETTINGS)
    paste: _Lines = ""
    """The text to paste, with {NAME} for a setting, {output} and {input} for the signals, {loop} for their number."""
    spelling: Spelling = Field(default_factory=Spelling)
    spans: dict[str, Annotated[tuple[Number, Number], AfterValidator(_span)]] = {}
    """By signal of the plant: the range that the block takes for 0 to 100 %."""

    def setting_for(self, *quantities: str) -> Setting | None:
        return next((setting for setting in self.settings.values() if setting.quantity in quantities), None)

    @model_validator(mode="after")
    def _complete(self) -> Self:
        counts = Counter[str]()
        for setting in self.settings.values():
            counts["b" if setting.weights else setting.quantity or ("direction" if setting.direction else "")] += 1
        if not counts["kp"]:
            raise ValueError('settings: none has the quantity "kp"; add one, as in Kp = "kp"')
        rivals = [("ki", "ti"), ("kd", "td"), FILTERS, ("limits", "low"), ("limits", "high")]
        for group in [*rivals, ("kp",), ("b",), ("integral_low",), ("integral_high",)]:
            if sum(counts[quantity] for quantity in group) > 1:
                raise ValueError(f"settings: give only one setting for {listed(group)}")
        if self.units.cooler == "setting" and not counts["direction"]:
            raise ValueError('units.cooler is "setting", so one of the settings needs a `direction`')
        if counts["direction"] and self.units.cooler not in ("setting", "negative-output"):
            raise ValueError('a setting has a `direction`, so set units.cooler = "setting"')
        if (counts["integral_low"] or counts["integral_high"]) and not self.law.clamps_integral:
            raise ValueError("a setting limits the integral, so set law.clamps_integral = true")
        if self.law.least_start and not self.units.full_output:
            raise ValueError("law.least_start needs units.full_output")
        known = [*self.settings, *_LOOP_PLACEHOLDERS]
        for name in PLACEHOLDER.findall(self.paste):
            if name not in known:
                raise ValueError(f"paste: {unknown('setting', name, known)}")
        return self


def _file_of(name: str, folder: Path) -> Path:
    blocks = shipped("blocks")
    if name in blocks:
        return blocks[name]
    if not name.lower().endswith(".toml"):
        raise InputError(f"{unknown('block', name, blocks)} (A file of your own ends in .toml.)")
    return folder / name.replace("\\", "/")


def _tables(given: Any, folder: Path, depth: int = 0) -> dict[str, Any]:
    if isinstance(given, BlockSpec):
        return given.model_dump(exclude_defaults=True)
    if isinstance(given, Path):
        given = str(given)
    if isinstance(given, str):
        if depth > _DEEPEST_BLOCK:
            raise InputError("block files refer to each other in a circle; write one of them out.")
        path = _file_of(given, folder)
        tables = _tables(read_toml(path), path.parent, depth + 1) | {"name": path.stem}
        with naming(str(path)):
            validate(BlockSpec, tables)
        return tables
    if not isinstance(given, dict):
        raise InputError(f'give a name such as "simple-pid", the path of a block file, or a table; not {given!r:.40}.')
    own = dict(given)
    if "like" not in own:
        return own
    base = _tables(own.pop("like"), folder, depth + 1)
    if isinstance(own.get("settings"), dict) and isinstance(base.get("settings"), dict):
        base["settings"] = base["settings"] | own.pop("settings")
    changed = given.keys() & _WHAT_IT_COMPUTES
    return merge(base | {"verified": "no", "basis": ""} if changed else base, own)


def read_block(given: Any, folder: Path, place: str = "block") -> BlockSpec:
    """From a shipped name, a file's path or a table. A table with `like` is that block with its own keys laid over."""
    with naming(place):
        tables = _tables(given, folder)
    return validate(BlockSpec, tables, place)


def is_outdated(block: BlockSpec) -> bool:
    """Whether it is a shipped block as an earlier release described it."""
    if block.verified == "no" or block.name not in shipped("blocks"):
        return False
    today = read_block(block.name, Path())
    return any(getattr(block, key) != getattr(today, key) for key in _WHAT_IT_COMPUTES)
