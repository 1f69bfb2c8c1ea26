"""The study with its fitted parameters, and with their ranges as `[uncertainty]`."""

import json
import textwrap
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from tuner.errors import InputError, TunerError
from tuner.estimate.draft import rounded
from tuner.estimate.fitting.study_file import Revision, StudyFile
from tuner.estimate.fitting.unknowns import FittedParameter
from tuner.estimate.logs.grid import printable
from tuner.plants.plant import Plant

_WARNING_MARK = "From the fit: "
"""Starts each of the plant's `warnings` that a fit wrote, so that the next fit can replace them."""
_DIGITS = 6
_NEWTON_STEPS = 20
_NO_MOVE = 1e-12
_COMMENT_WIDTH = 118


class Written(NamedTuple):
    text: str
    warnings: list[str]
    """What the user should know about the file, beyond the fit's own warnings."""


def fitted_study(
    source: StudyFile,
    parameters: Mapping[str, FittedParameter],
    warnings: Sequence[str],
    supported: bool,
    origin: str,
    folder: Path,
) -> Written:
    """To be saved in `folder`. `origin` says in a sentence what was fitted to what."""
    draft = Revision(source, folder)
    values = {name: rounded(parameter.value, _DIGITS) for name, parameter in parameters.items()}
    for name, parameter in parameters.items():
        draft.set_parameter(name, values[name])
        if parameter.uncertainty is not None:
            draft.set_uncertainty(
                name, (rounded(parameter.uncertainty[0], _DIGITS), rounded(parameter.uncertainty[1], _DIGITS))
            )
    draft.set_warnings(warnings, _WARNING_MARK)
    if not supported or any(each.startswith(_WARNING_MARK) for each in source.spec.plant.warnings):
        draft.set_supported(supported)
    _require_values(draft, values)

    old_ranges = source.spec.uncertainty.parameters if source.spec.uncertainty else {}
    lines = [origin, *_changes(parameters, old_ranges)]
    remarks = []
    for name, value in ({} if _built(draft) else _balancing_inputs(source, values)).items():
        draft.set_parameter(f"{name}.nominal", value)
        before = source.spec.plant.inputs[name].nominal
        lines.append(f"The nominal value of {name} was {before:.12g}.")
        remarks.append(
            f"The fitted plant does not rest with {name} at {before:.6g}, so its `nominal` is now {value:.6g}."
        )
    if replaced := [name for name, each in parameters.items() if each.uncertainty and name in old_ranges]:
        remarks.append(
            f"The fit's ranges replace yours for {', '.join(replaced)}; yours are in the comment at the top. Put them "
            "back if they stand for how the plant changes, which a fit cannot see."
        )
    if obstacle := draft.obstacle():
        remarks.append(f"The study needs a change before it can be tuned: {obstacle}")
    comment = "".join(f"# {part}\n" for line in lines for part in textwrap.wrap(printable(line, 2000), _COMMENT_WIDTH))
    # An editor's line that names the schema must stay the first.
    text = draft.text()
    first_line = text[: text.index("\n") + 1] if text.startswith("#:") else ""
    return Written(f"{first_line}{comment}\n{text.removeprefix(first_line)}", remarks)


def _changes(parameters: Mapping[str, FittedParameter], old_ranges: Mapping[str, object]) -> Iterator[str]:
    for name, parameter in parameters.items():
        line = f"{name} was {parameter.before:.12g}"
        if parameter.uncertainty is None:
            yield f"{line}. The logs do not determine it, so it has no range; the others' ranges hold at its value."
        elif name in old_ranges:
            yield f"{line}, with an uncertainty of {json.dumps(old_ranges[name], ensure_ascii=False)}."
        else:
            yield f"{line}."


def _built(draft: Revision) -> Plant | None:
    """None if it has no steady state, or cannot be built for some other reason."""
    try:
        return Plant.from_spec(draft.plant(), draft.source.spec.sample_time)
    except InputError:
        return None


def _require_values(draft: Revision, values: Mapping[str, float]) -> None:
    """Read the study again: a value that some other table overrides would leave the plant as it was, unnoticed."""
    plant = _built(draft)
    found = plant.equations.parameters if plant else draft.plant().parameters
    for name in values.keys() & found.keys():
        if found[name] != values[name]:
            raise TunerError(f"{name} could not be set in the study, so nothing was written; copy the values by hand.")


def _balancing_inputs(source: StudyFile, values: Mapping[str, float]) -> dict[str, float]:
    """The nearest nominal inputs at which the plant rests with these parameters, for those that must change.

    A plant that integrates rests only where its flows balance, and new parameters move that point.
    """
    plant = Plant.from_spec(source.spec.plant, source.spec.sample_time)
    balance = replace(plant, parameters={**plant.parameters, **values}).balance
    states = plant.states.copy()
    inputs = plant.nominal_values.copy()
    count = states.shape[1]
    manipulated = len(plant.inputs)
    fan_out = np.eye(len(inputs), manipulated)[plant.equations.input_sources]
    sizes = np.r_[plant.state_units, plant.input_scales]
    for _ in range(_NEWTON_STEPS):
        rates, slopes = (each[0, :count] for each in replace(balance, inputs=inputs).linearised(states))
        if not np.isfinite(rates).all() or not np.isfinite(slopes).all():
            return {}
        slopes = np.hstack([slopes[:, :count], slopes[:, count:] @ fan_out])
        step = -sizes * np.linalg.lstsq(slopes * sizes, rates)[0]
        states += step[:count]
        inputs[:manipulated] += step[count:]
    low, high = plant.input_bounds
    inputs = inputs[:manipulated]
    if not ((low <= inputs) & (inputs <= high)).all():
        return {}
    moved = np.abs(inputs - plant.nominal_inputs) > _NO_MOVE * plant.input_scales
    return {name: float(value) for name, value, has_moved in zip(plant.inputs, inputs, moved, strict=True) if has_moved}
