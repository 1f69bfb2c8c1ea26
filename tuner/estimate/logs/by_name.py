"""From a log to the signals of a plant whose names are known."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

from tuner.errors import InputError
from tuner.estimate.logs import names
from tuner.estimate.logs.grid import Column
from tuner.estimate.logs.options import LogOptions
from tuner.estimate.logs.sources import Source
from tuner.estimate.logs.table import LogTable, Signal, open_table


@dataclass(frozen=True)
class Wanted:
    """The names of a plant's signals. The log must have every input, and at least one of the measured signals."""

    inputs: Sequence[str]
    disturbances: Sequence[str]
    measured: Sequence[str]
    columns: Mapping[str, str | int]
    """The column of each signal that the log calls something else."""
    flag: str
    """The flag that gives `columns`, for messages."""


@dataclass(frozen=True)
class NamedLog:
    """Signals by the plant's names. Time runs from 0: in seconds if `in_seconds`, else in the file's own unit."""

    in_seconds: bool
    held: dict[str, Signal]
    """The inputs, and the disturbances that the log has."""
    measured: dict[str, Signal]
    notes: tuple[str, ...]
    warnings: tuple[str, ...]


def read_named(source: Source, options: LogOptions, wanted: Wanted) -> NamedLog:
    """Read the columns that have the signals' names, or that `wanted` gives them."""
    # As inputs they are never taken for the time, and they keep their meaning if the columns are rearranged.
    with open_table(source, replace(options, inputs=list(wanted.columns.values()))) as table:
        given = zip(wanted.columns, table.options.inputs, strict=True)
        columns = {signal: table.find(f"{wanted.flag} {signal}", column) for signal, column in given}
        driving = [*wanted.inputs, *wanted.disturbances]
        columns |= _by_name(table, [name for name in (*driving, *wanted.measured) if name not in columns], columns)
        _require_enough(table, wanted, columns)

        measured = [name for name in wanted.measured if name in columns]
        readings = table.outputs([columns[name] for name in measured])
        held = {name: table.held(columns[name]) for name in driving if name in columns}
        return NamedLog(
            in_seconds=table.clock.unit is not None,
            held=held,
            measured=dict(zip(measured, readings, strict=True)),
            notes=tuple(dict.fromkeys(table.grid.notes)),
            warnings=tuple(dict.fromkeys(table.grid.warnings)),
        )


def _by_name(table: LogTable, signals: list[str], taken: Mapping[str, Column]) -> dict[str, Column]:
    """A column that is spelt like one signal does not also serve another that differs only in letter case."""
    found = {}
    for signal in signals:
        free = [
            column
            for column in names.matching(table.grid, signal)
            if column not in table.reserved and column not in taken.values()
        ]
        free = [column for column in free if names.bare(column) == signal or names.bare(column) not in signals]
        if len(free) > 1:
            raise InputError(f"{len(free)} columns are called {signal!r}; give its number. {table.grid.listing()}")
        if free:
            found[signal] = table.find("", table.grid.columns.index(free[0]) + 1)
    return found


def _require_enough(table: LogTable, wanted: Wanted, columns: Mapping[str, Column]) -> None:
    listing = table.grid.listing()
    for signal in wanted.inputs:
        if signal not in columns:
            raise InputError(f"no column is called {signal!r}; say which with {wanted.flag} {signal}=COLUMN. {listing}")
    if not any(signal in columns for signal in wanted.measured):
        raise InputError(
            f"no column has the name of an output or a state ({', '.join(wanted.measured[:20])}); say which with "
            f"{wanted.flag} {wanted.measured[0]}=COLUMN. {listing}"
        )
    first_use: dict[Column, str] = {}
    for signal, column in columns.items():
        if first_use.setdefault(column, signal) != signal and signal in wanted.measured:
            raise InputError(f"{column.name!r} is given to both {first_use[column]} and {signal}; choose another.")
