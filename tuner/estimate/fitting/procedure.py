"""`fit`: from a study and its logs to fitted parameters."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from tuner.arrays import Floats
from tuner.errors import InputError, naming
from tuner.estimate.fitting import doubts, unknowns
from tuner.estimate.fitting.curves import compare, compare_unseen, pooled
from tuner.estimate.fitting.log_record import Record, read_record
from tuner.estimate.fitting.mismatch import Mismatch
from tuner.estimate.fitting.multistart import search
from tuner.estimate.fitting.parameter_ranges import Ranges, estimate
from tuner.estimate.fitting.plant_fit import PlantFit
from tuner.estimate.fitting.replay import Replay, logged_plant
from tuner.estimate.fitting.study_file import StudyFile
from tuner.estimate.fitting.unknowns import FittedParameter
from tuner.estimate.log_fit import refusal
from tuner.estimate.logs import LogOptions
from tuner.estimate.logs.sources import LogData, reworded, rewording, sources_of
from tuner.study import Study

Columns = Mapping[str, str | int]

STARTS = 64
_MOST_STARTS = 4096
_MOST_LOGS = 20
_MOST_UNKNOWNS = 200
_READINGS_PER_UNKNOWN = 3
"""At the least."""


def fit(
    study: Study | str | Path | Mapping[str, Any],
    data: LogData,
    parameters: str | Sequence[str] | Mapping[str, unknowns.Limits | None],
    *,
    validate: LogData = (),
    columns: Columns | None = None,
    validate_columns: Columns | None = None,
    starts: int = STARTS,
    seed: int | None = None,
    time: str | int | None = None,
    sample_time: float | None = None,
    start: str | float | None = None,
    end: str | float | None = None,
    time_unit: str | None = None,
    decimal: str | None = None,
    day_first: bool | None = None,
    sheet: str | None = None,
    encoding: str | None = None,
) -> PlantFit:
    """Fit some of a study's parameters, and each log's starting state, to one or more logs.

    `data` and `validate` are each a log or a list of logs. A log is a file's path, a DataFrame, a dictionary or a list
    of columns, or an array with a column for each signal.

    `parameters` are names, or a mapping from each name to its `(low, high)` limits or None. `columns` gives the
    column of each signal that the logs call something else, and `validate_columns` those that differ in the
    validation logs; with no `validate`, they are taken from the first log. The rest are the flags of `tuner fit`.
    """
    source = StudyFile.of(study)
    limits = unknowns.parse(parameters)
    fitted_logs = sources_of(data, "the data")
    validation_logs = sources_of(validate, "the validation data") or (fitted_logs[:1] if validate_columns else [])
    logs = fitted_logs + validation_logs
    if not limits:
        known = ", ".join(list(source.spec.plant.parameters)[:40]) or "none, so write some into its equations"
        raise InputError(f"name what to fit with --parameter; the plant has {known}.")
    if not fitted_logs or len(logs) > _MOST_LOGS:
        raise InputError(f"give from 1 to {_MOST_LOGS} logs.")
    if not 1 <= starts <= _MOST_STARTS:
        raise InputError(f"--starts: give a number from 1 to {_MOST_STARTS}.")
    if seed is not None and seed < 0:
        raise InputError("--seed: give a number from 0 up.")

    options = LogOptions(
        time=time,
        sample_time=sample_time,
        start=start,
        end=end,
        time_unit=time_unit,
        decimal=decimal,
        day_first=day_first,
        sheet=sheet,
        encoding=encoding,
    )
    plant = source.spec.plant
    their_columns = {**(columns or {}), **(validate_columns or {})}
    # The matrices are small, so more threads only wait for each other. Many starts diverge, and that is no error.
    with rewording(logs), threadpool_limits(1), np.errstate(all="ignore"):
        records = [read_record(log, plant, options, columns or {}, "--column") for log in fitted_logs]
        validations = [read_record(log, plant, options, their_columns, "--validate-column") for log in validation_logs]
        return _fit(source, limits, records, validations, starts, source.spec.seed if seed is None else seed)


def _fit(
    source: StudyFile,
    limits: Mapping[str, unknowns.Limits | None],
    records: list[Record],
    validation_records: list[Record],
    starts: int,
    seed: int,
) -> PlantFit:
    every_record = records + validation_records
    measured = dict.fromkeys(series.name for record in every_record for series in record.series)
    with naming(source.name):
        plant = logged_plant(source.spec.plant, source.spec.sample_time, measured)
        parameters = [unknowns.parameter(plant, name, ends) for name, ends in limits.items()]
    replays = [Replay(plant, record) for record in records]
    validation_replays = [Replay(plant, record) for record in validation_records]
    _require_enough_readings(replays, len(parameters))

    outcome = search(replays, parameters, starts, seed)
    mismatch = outcome.mismatch
    best = outcome.points.coordinates[0]
    ranges = estimate(mismatch, outcome.points)
    found = _parameters(mismatch, best, ranges)
    values = {name: each.value for name, each in found.items()}
    first_states = mismatch.starting_states(best)
    fitted = [compare(replay, values, states) for replay, states in zip(replays, first_states, strict=True)]
    shortest_step = min(replay.record.sample_time / replay.substeps for replay in replays)
    for replay in validation_replays:
        replay.refine_to(shortest_step)
    validations = [compare_unseen(replay, values) for replay in validation_replays]

    next_test = doubts.next_test(outcome, ranges, fitted + validations, list(source.spec.plant.manipulated))
    warnings = [
        *doubts.of_plant(plant, fitted),
        *doubts.of_fit(fitted, validations, list(plant.spec.inputs)),
        *doubts.of_parameters(outcome, ranges),
        *doubts.of_search(outcome),
        *doubts.of_validation_logs(records, validation_records),
        *(f"{record.source.name}: {warning}" for record in every_record for warning in record.warnings),
        *([refusal(next_test)] if next_test else []),
    ]
    notes = [
        *(f"{record.source.name}: {note}" for record in every_record for note in record.notes),
        *doubts.remarks(list(found), ranges, pooled(fitted)),
    ]
    names = list(found)
    logs = [record.source for record in every_record]
    return PlantFit(
        parameters=found,
        inseparable=[[names[index] for index in group] for group in ranges.groups if len(group) > 1],
        fitted=fitted,
        validations=validations,
        warnings=[reworded(warning, logs) for warning in dict.fromkeys(warnings)],
        notes=[reworded(note, logs) for note in dict.fromkeys(notes)],
        source=source,
        next_test=next_test,
    )


def _require_enough_readings(replays: list[Replay], parameter_count: int) -> None:
    count = parameter_count + sum(len(replay.free_states) for replay in replays)
    readings = sum(len(series.values) for replay in replays for series in replay.record.series)
    if count > _MOST_UNKNOWNS:
        raise InputError(
            f"the parameters and every log's starting states make {count} unknowns, and the limit is {_MOST_UNKNOWNS}; "
            "fit fewer logs or parameters."
        )
    if readings < _READINGS_PER_UNKNOWN * count:
        raise InputError(
            f"{readings} readings are too few for {count} parameters and starting states; give longer logs, or fit "
            "fewer parameters."
        )


def _parameters(mismatch: Mismatch, best: Floats, ranges: Ranges) -> dict[str, FittedParameter]:
    found = {}
    for index, unknown in enumerate(mismatch.unknowns[: mismatch.parameter_count]):
        low, high = sorted(unknown.value(ranges.ends[index]).tolist())
        least, most = sorted(unknown.value(ranges.ends_when_held[index]).tolist())
        found[unknown.name] = FittedParameter(
            value=float(unknown.value(best[index])),
            range=(low, high),
            determined=bool(ranges.determined[index]),
            before=float(mismatch.replays[0].plant.equations.parameters[unknown.name]),
            uncertainty=None if index in ranges.held else (least, most),
        )
    return found
