"""Between a loop's tuning, in the study's units and from rest, and its block's settings."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from math import inf, isclose, isfinite
from typing import Any

import numpy as np

from tuner.controllers.blocks.quantities import QUANTITIES, Rest, Tuning
from tuner.controllers.blocks.wiring import NO_LIMIT, Installation, Loop
from tuner.errors import InputError, unknown
from tuner.plants.spec.block import FILTERS, BlockSpec, Setting
from tuner.plants.spec.time_units import seconds_in

Value = bool | int | float | str | list[float]
"""Of a setting. An absent limit is infinite."""

_LIMITS = ("low", "high", "integral_low", "integral_high")
_ROUNDING = 1e-9
_AS_PRINTED = 1e-5
"""Numbers that differ by less than this share are one setting, copied from a sheet."""


def _factor(setting: Setting, quantity: str) -> float:
    """From the quantity to the setting."""
    return float(setting.factor / (seconds_in(setting.time) or 1.0) ** QUANTITIES[quantity].time_power)


def _range(setting: Setting) -> tuple[float, float]:
    return -inf if setting.min is None else setting.min, inf if setting.max is None else setting.max


def _accepted(setting: Setting, value: Any) -> Any:
    return np.clip(np.round(value) if setting.whole else value, *_range(setting))


def _parts(setting: Setting) -> list[str]:
    """The quantities that it holds."""
    return ["low", "high"] if setting.quantity == "limits" else [setting.quantity] if setting.quantity else []


def _same(given: Any, expected: Any) -> bool:
    if all(type(value) in (int, float) for value in (given, expected)):
        return isclose(given, expected, rel_tol=_AS_PRINTED)
    return bool(given == expected)


def direction_of(tuning: Tuning) -> Any:
    """1 for a heater, and -1 for a cooler. The slowest term decides."""
    leading = np.where(tuning.ki != 0, tuning.ki, np.where(tuning.kp != 0, tuning.kp, tuning.kd))
    return np.where(leading < 0, -1.0, 1.0)


@dataclass(frozen=True)
class Translator:
    installation: Installation
    loop: Loop

    @property
    def block(self) -> BlockSpec:
        return self.installation.definition

    def _quantities(self) -> Iterator[tuple[str, Setting]]:
        """Those that the block's settings hold, in the order in which they can be solved."""
        held = {quantity: setting for setting in self.block.settings.values() for quantity in _parts(setting)}
        return ((quantity, held[quantity]) for quantity in QUANTITIES if quantity in held)

    # The block's units.

    def _output_scale(self, direction: Any) -> Any:
        return self.loop.input_scale * (direction if self.block.units.cooler == "negative-output" else 1.0)

    def _gain_scale(self, direction: Any) -> Any:
        sign = 1.0 if self.block.units.cooler == "negative-gains" else direction
        return sign * self.loop.input_scale / self.loop.reading_scale

    def _rest(self, direction: Any) -> Rest:
        loop = self.loop
        start = loop.input_at_rest if loop.input_at_start is None else loop.input_at_start
        output, first = ((value - loop.zero) / self._output_scale(direction) for value in (loop.input_at_rest, start))
        reading = loop.as_read(loop.reading_at_rest)
        return Rest(self.installation.period, output, reading, loop.zero, loop.trusted_readings, first)

    def _in_block_units(self, tuning: Tuning, direction: Any) -> Tuning:
        seconds = self.installation.seconds
        gain = self._gain_scale(direction)

        def limits(*ends: Any) -> Any:
            first, second = (
                self._rest(direction).input + np.where(abs(end) < NO_LIMIT, end, end * inf) / scale
                for end in np.asarray(ends, dtype=float)
            )
            return np.minimum(first, second), np.maximum(first, second)

        scale = self._output_scale(direction)
        with np.errstate(invalid="ignore"):
            ends = *limits(tuning.low, tuning.high), *limits(tuning.integral_low, tuning.integral_high)
        gains = tuning.kp / gain, tuning.ki / gain / seconds, tuning.kd / gain * seconds
        return Tuning(*gains, tuning.tf * seconds, tuning.b, *ends)

    def _in_study_units(self, tuning: Tuning, direction: Any) -> Tuning:
        seconds = self.installation.seconds
        gain = self._gain_scale(direction)

        def limits(*ends: Any) -> Any:
            first, second = ((end - self._rest(direction).input) * self._output_scale(direction) for end in ends)
            return np.maximum(np.minimum(first, second), -NO_LIMIT), np.minimum(np.maximum(first, second), NO_LIMIT)

        ends = *limits(tuning.low, tuning.high), *limits(tuning.integral_low, tuning.integral_high)
        gains = tuning.kp * gain + 0.0, tuning.ki * gain * seconds + 0.0, tuning.kd * gain / seconds + 0.0
        return Tuning(*gains, tuning.tf / seconds, tuning.b, *ends)

    # What the block can be set to.

    def _with_what_it_lacks(self, tuning: Tuning, direction: Any) -> Tuning:
        """Each field that no setting holds, at the value that the block is built with."""
        held = {QUANTITIES[quantity].field for quantity, _ in self._quantities()}
        if self._weights():
            held.add("b")
        low, high = -inf, inf
        if full := self.block.units.full_output:
            top = full * np.sign(self._output_scale(direction))
            low, high = np.minimum(top, 0.0), np.maximum(top, 0.0)
        built_in = {"ki": 0 * tuning.kp, "kd": 0 * tuning.kp, "tf": 0 * tuning.kp, "b": 1.0, "low": low, "high": high}
        tuning = tuning._replace(**{field: value for field, value in built_in.items() if field not in held})
        clamps = {"integral_low": tuning.low, "integral_high": tuning.high}
        return tuning._replace(**{field: value for field, value in clamps.items() if field not in held})

    def _weights(self) -> list[float]:
        return [weight.b for setting in self.block.settings.values() for weight in setting.weights or []]

    def nearest(self, tuning: Tuning) -> Tuning:
        """With each setting moved to the nearest value that the block accepts. The gains may be a batch."""
        direction = direction_of(tuning)
        rest = self._rest(direction)
        own = self._in_block_units(tuning, direction)
        if self.block.units.cooler != "negative-gains":
            own = own._replace(kp=np.maximum(own.kp, 0.0), kd=np.maximum(own.kd, 0.0))
        for quantity, setting in self._quantities():
            _, get, field, solve = QUANTITIES[quantity]
            if field:
                factor = _factor(setting, quantity)
                wanted = get(own, rest) * factor
                accepted = _accepted(setting, np.maximum(wanted, 0.0) if quantity in ("ti", "td") else wanted)
                stays = accepted == wanted
                if setting.off is not None:
                    stays |= own.ki == 0
                moved = np.where(stays, getattr(own, field), solve(accepted / factor, own, rest))
                own = own._replace(**{field: moved})
        if weights := np.array(self._weights()).tolist():
            own = own._replace(b=np.take(weights, np.abs(np.subtract.outer(own.b, weights)).argmin(axis=-1)))
        own = self._with_what_it_lacks(own, direction)
        return self._in_study_units(own._replace(tf=np.where(own.kd == 0, 0.0, own.tf)), direction)

    def check_period(self) -> None:
        period = self.installation.period
        for name, setting in self.block.settings.items():
            wanted = period * _factor(setting, "period")
            if setting.quantity == "period" and not isclose(_accepted(setting, wanted), wanted, rel_tol=_ROUNDING):
                raise InputError(
                    f"{self.block.name} cannot run every {period:g} s, as its {name} cannot be {wanted:g} "
                    f"{setting.time}; change sample_time."
                )

    # To settings.

    def settings(self, tuning: Tuning) -> dict[str, Value]:
        """Of one loop that the block can run."""
        direction = float(direction_of(tuning))
        own = self._in_block_units(tuning, direction)
        return {name: self._value(setting, own, direction) for name, setting in self.block.settings.items()}

    def _value(self, setting: Setting, own: Tuning, direction: float) -> Value:
        if setting.value is not None:
            return setting.value
        if setting.direction:
            return setting.direction.heater if direction > 0 else setting.direction.cooler
        if setting.weights:
            return min(setting.weights, key=lambda weight: abs(weight.b - float(own.b))).value
        rest = self._rest(direction)
        # Twelve digits drop what the changes of units leave behind, as in 99.99999999999999.
        numbers = [
            float(f"{QUANTITIES[quantity].get(own, rest) * _factor(setting, quantity):.12g}") + 0.0
            for quantity in _parts(setting)
        ]
        if len(numbers) > 1:
            return numbers
        (number,) = numbers
        if setting.off is not None and own.ki == 0:
            number = setting.off
        if setting.quantity in FILTERS and own.kd == 0:
            number = float(_accepted(setting, number)) if setting.default is None else setting.default
        return round(number) if setting.whole and isfinite(number) else number

    # From settings.

    def _direction_given(self, given: Mapping[str, Any]) -> float:
        for name, setting in self.block.settings.items():
            if setting.direction and name in given:
                return 1.0 if _same(given[name], setting.direction.heater) else -1.0
        return 1.0

    def _numbers_given(self, name: str, value: Any) -> Iterator[tuple[str, float]]:
        """By quantity, in the block's units."""
        setting = self.block.settings[name]
        parts = _parts(setting)
        values = value if len(parts) > 1 and isinstance(value, list | tuple) else [value]
        if len(values) != len(parts):
            raise InputError(f"{name}: give [low, high].")
        for quantity, number in zip(parts, values, strict=True):
            if quantity in _LIMITS and number is None:
                number = -inf if quantity.endswith("low") else inf
            if type(number) not in (int, float) or not (abs(number) < NO_LIMIT or quantity in _LIMITS):
                raise InputError(f"{name}: give a number, not {number!r:.40}.")
            low, high = _range(setting)
            unsigned_gain = quantity in ("kp", "ki", "kd") and self.block.units.cooler != "negative-gains"
            if unsigned_gain or quantity in ("ti", "td", *FILTERS):
                low = max(low, 0.0)
            if number == setting.off:
                number = inf
            elif not low <= number <= high or (setting.whole and number % 1):
                kind = "whole numbers" if setting.whole else "values"
                raise InputError(f"{name}: {self.block.name} takes {kind} from {low:g} to {high:g}, not {number:g}.")
            yield quantity, number / _factor(setting, quantity)

    def trusting(self, given: Mapping[str, Any]) -> "Translator":
        """With any limits on the reading that a user's settings have."""
        ends = dict(zip(("reading_low", "reading_high"), self.loop.trusted_readings, strict=True))
        for name, setting in self.block.settings.items():
            if name in given and setting.quantity in ends:
                ends.update(self._numbers_given(name, given[name]))
        return replace(self, loop=self.loop.model_copy(update={"trusted_readings": tuple(ends.values())}))

    def seeded_by(self, given: Mapping[str, Any], idle: Tuning) -> "Translator":
        """A user's settings may start the integral at rest, although the study starts cold."""
        with suppress(InputError):
            self.tuning(given, idle)
            return self
        return replace(self, loop=self.loop.starting(None))

    def check_setpoints(self, setpoints: Sequence[float]) -> None:
        low, high = self.loop.trusted_readings
        for setpoint in map(self.loop.as_read, setpoints):
            if self.block.setting_for("reading_low", "reading_high") and not low <= setpoint <= high:
                raise InputError(
                    f"{self.block.name} stops controlling where {self.loop.output} is outside {low:g} to {high:g}, "
                    f"and the study takes it to {setpoint:g}; widen that range."
                )

    def tuning(self, given: Mapping[str, Any], idle: Tuning) -> Tuning:
        """From a user's settings. `idle` has no gains, and the limits that go for any that are left out."""
        block = self.block
        numbers: dict[str, float] = {}
        for name, setting in block.settings.items():
            if name in given and setting.quantity:
                numbers.update(self._numbers_given(name, given[name]))
            elif setting.quantity and setting.default is not None:
                numbers.update(self._numbers_given(name, setting.default))
        for name in given:
            if name not in block.settings:
                raise InputError(unknown(f"setting of {block.name}", name, block.settings))

        direction = self._direction_given(given)
        own = self._in_block_units(self.nearest(idle), direction)._replace(kp=0.0, ki=0.0, kd=0.0)
        for quantity, _ in self._quantities():
            _, _, field, solve = QUANTITIES[quantity]
            if field and quantity in numbers:
                own = own._replace(**{field: float(solve(numbers[quantity], own, self._rest(direction)))})
        for name, setting in block.settings.items():
            chosen = [weight.b for weight in setting.weights or [] if _same(given.get(name), weight.value)]
            own = own._replace(b=chosen[0]) if chosen else own
        own = self._with_what_it_lacks(own._replace(tf=own.tf if own.kd else 0.0), direction)
        self._check(own)
        tuning = self._in_study_units(own._replace(tf=max(own.tf, 0.0)), direction)
        self._check_the_rest(given, self.settings(tuning))
        return tuning

    def _check(self, own: Tuning) -> None:
        if not (own.kp or own.ki or own.kd):
            raise InputError(f"every gain is zero or left out; {self.block.name} has {', '.join(self.block.settings)}.")
        if not -_AS_PRINTED * self.installation.period <= own.tf < inf:
            raise InputError(
                "its derivative filter is at zero, or is faster than the sampling, so that it rings or diverges; "
                f"keep its rate above 0 and at most {1 / self.installation.period:g} a second."
            )
        if not (own.low < own.high and own.integral_low <= own.integral_high):
            raise InputError("a lower limit is not below its upper limit; are they swapped?")

    def _check_the_rest(self, given: Mapping[str, Any], judged: dict[str, Value]) -> None:
        """A setting that the law does not read must have the value that the law stands for."""
        for name, value in given.items():
            setting = self.block.settings[name]
            is_read = any(QUANTITIES[quantity].field for quantity in _parts(setting))
            if is_read or setting.quantity == "reading_at_rest" or _same(value, judged[name]):
                continue
            if setting.direction or setting.weights:
                words = [weight.value for weight in setting.weights or []]
                words += [setting.direction.heater, setting.direction.cooler] if setting.direction else []
                cure = f"choose from {', '.join(map(repr, words))}"
            elif setting.quantity == "period":
                cure = "make the study's sample_time agree with it"
            else:
                cure = "leave it out, or describe your variant in a block file"
            raise InputError(f"{name}: it would be judged with {judged[name]!r}, not {value!r:.40}; {cure}.")
