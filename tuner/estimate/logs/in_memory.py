"""DataFrames and arrays as the cells of a log, which are then read as a file's are."""

import datetime as dt
import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from numbers import Integral
from operator import length_hint
from os import PathLike
from typing import Any

import numpy as np
import pandas as pd
from pandas.api import types

from tuner.errors import InputError
from tuner.estimate.logs.cells import holds_stamps
from tuner.estimate.logs.grid import TEXT, CellGrid, Cells, Column, check_size, printable, split_unit
from tuner.estimate.logs.names import matching, named_time
from tuner.estimate.logs.options import LogOptions
from tuner.estimate.logs.sources import LogData

_FORMS = "give a file's path, a DataFrame, a dictionary of columns, or an array with a column for each signal"
_WHOLE_LOG = (str, PathLike, Mapping, pd.DataFrame)
_ISO_DATE = re.compile(r"\d{4}-\d\d-\d\d")
_EPOCH = pd.Timestamp(0)
"""Durations are read as the times that long after this."""


def _array(values: Any, what: str) -> Any:
    """With NaN for what is masked."""
    try:
        if isinstance(values, np.ma.MaskedArray) and values.dtype.kind in "biuf":
            return np.where(values.mask, np.nan, values.data)
        return np.asarray(values)
    except ValueError:
        raise InputError(f"the parts of {what} differ in length; give one value a row in each column.") from None


def _from_columns(columns: Mapping[Any, Any]) -> pd.DataFrame:
    if columns and all(isinstance(values, pd.Series) for values in columns.values()):
        try:
            return pd.DataFrame(dict(columns))  # Series are matched by their indexes, as pandas always does.
        except (ValueError, TypeError):
            raise InputError("the Series' indexes cannot be matched; join them in one DataFrame first.") from None
    arrays = {}
    for name, values in columns.items():
        array = values.array if isinstance(values, pd.Series | pd.Index) else _array(values, repr(name))
        if array.ndim == 2 and 1 in array.shape:
            array = array.ravel()
        if array.ndim != 1:
            raise InputError(f"{name!r:.70} has the shape {array.shape}; give each column one value a row.")
        arrays[name] = array
    if len(set(map(len, arrays.values()))) > 1:
        lengths = ", ".join(f"{name!r:.70} has {len(array)}" for name, array in list(arrays.items())[:20])
        raise InputError(f"the columns differ in length ({lengths}); give one value a row in each.")
    return pd.DataFrame(arrays)


def _nameless(columns: Sequence[Any]) -> pd.DataFrame:
    """Named as the columns of a file without a header are, except for a Series that has a name."""
    names = [getattr(values, "name", None) for values in columns]
    names = [
        name if isinstance(name, str) and names.count(name) == 1 else f"column {number}"
        for number, name in enumerate(names, 1)
    ]
    return _from_columns(dict(zip(names, columns, strict=True)))


def _frame(data: LogData) -> pd.DataFrame:
    if isinstance(data, pd.DataFrame):
        return data
    if isinstance(data, Mapping):
        return _from_columns(data)
    if isinstance(data, pd.Series):
        return _nameless([data])
    if isinstance(data, list | tuple) and any(isinstance(part, _WHOLE_LOG) for part in data):
        raise InputError(f"one log is read at a time; {_FORMS}.")
    if isinstance(data, list | tuple) and data and length_hint(data[0]) > len(data):
        return _nameless(data)
    array = _array(data, "the data")
    if array.dtype.names:
        return _from_columns({name: array[name] for name in array.dtype.names})
    if array.ndim not in (1, 2):
        what = f"an array of shape {array.shape}" if array.ndim else f"a value of type {type(data).__name__}"
        raise InputError(f"{what} is no log; {_FORMS}.")
    # A log has more rows than signals, so time runs along the longer side.
    signals = np.atleast_2d(array)
    return _nameless(list(signals.T if len(signals) > signals.shape[1] else signals))


def _is_time(values: Any) -> bool:
    """Of a Series or an index."""
    return values.dtype.kind in "Mm" or isinstance(values.dtype, pd.PeriodDtype)


def _has_zone(values: Any) -> bool:
    return isinstance(values.dtype, pd.DatetimeTZDtype) and not values.isna().all()


def _offset(values: Any) -> dt.tzinfo:
    """Of their zone at the first of these times. It is kept throughout, so that summer time leaves no gap."""
    return dt.timezone(values.min().utcoffset())


def _stamps(values: pd.Series) -> Cells:
    if isinstance(values.dtype, pd.PeriodDtype):
        values = values.dt.to_timestamp()
    elif values.dtype.kind == "m":
        values = _EPOCH + values
    elif _has_zone(values):
        values = values.dt.tz_convert(_offset(values))
    texts = np.datetime_as_string(values.dt.tz_localize(None).to_numpy())
    return np.where(values.isna(), "", texts).astype(TEXT)


def _cells(name: str, values: pd.Series) -> Cells:
    values = values.infer_objects()
    if _is_time(values):
        return _stamps(values)
    if types.is_complex_dtype(values):
        raise InputError(f"{name!r} holds complex numbers; give real ones, or leave the column out.")
    if types.is_numeric_dtype(values):
        return np.asarray(values.to_numpy(dtype=float, na_value=np.nan))
    texts = [str(value).strip() for value in values]
    return np.where(values.isna(), "", np.array(texts, TEXT))


def _column(label: object, values: pd.Series) -> Column:
    name = printable(" ".join(map(str, label)) if isinstance(label, tuple) else str(label))
    has_header = not name.startswith("column ")
    return Column(name, _cells(name, values), split_unit(name)[1], (name,) if has_header else ())


def _index_is_the_time(index: pd.Index, column: Column, grid: CellGrid, options: LogOptions) -> bool:
    if options.sample_time is not None:
        return False
    if options.time is not None:
        return str(options.time) in ("index", column.name) and not matching(grid, str(options.time))
    if _is_time(index) or holds_stamps(column) or named_time(column):
        return True
    counts_rows = isinstance(index, pd.RangeIndex) and index.step == 1
    has_rival = any(named_time(other) or holds_stamps(other) for other in grid.columns)
    return types.is_numeric_dtype(index) and not counts_rows and not has_rival


def _skips_rows(index: pd.Index) -> bool:
    """As the index does once rows have been dropped from a frame."""
    return types.is_integer_dtype(index) and len(np.unique(np.diff(index.dropna()))) > 1


def _by_label(frame: pd.DataFrame, options: LogOptions) -> LogOptions:
    """Where columns are labelled with integers, a number is a label, as it is to pandas, and not a position."""
    numbers = {int(label): number for number, label in enumerate(frame.columns, 1) if isinstance(label, Integral)}

    def number(wanted: Any) -> Any:
        if not numbers or not isinstance(wanted, Integral):
            return wanted
        if int(wanted) not in numbers:
            raise InputError(f"no column has the label {wanted}; the labels are {list(frame.columns)!s:.200}.")
        return numbers[int(wanted)]

    return replace(
        options,
        time=number(options.time),
        inputs=list(map(number, options.inputs)),
        outputs=list(map(number, options.outputs)),
        disturbances=list(map(number, options.disturbances)),
        setpoints=list(map(number, options.setpoints)),
    )


def _moment(given: Any, zoned: Any) -> Any:
    """A time that the caller gave, written as the stamps are. `zoned` is the log's times, if they have a zone."""
    if isinstance(given, dt.timedelta | np.timedelta64):
        return str(_EPOCH + given)
    if zoned is None or not _ISO_DATE.match(str(given)):
        return given
    with suppress(ValueError):  # What is no time is reported when the log is cut.
        stamp = pd.Timestamp(given)
        if stamp.tzinfo is None:
            zone = "UTC" if isinstance(given, np.datetime64) else zoned.dtype.tz
            stamp = stamp.tz_localize(zone, ambiguous=True, nonexistent="shift_forward")
        return str(stamp.tz_convert(_offset(zoned)).tz_localize(None))
    return given


def read_in_memory(data: LogData, options: LogOptions) -> tuple[CellGrid, LogOptions]:
    """The cells, and the options in their terms. An index that tells the time becomes the last column."""
    frame = _frame(data)
    check_size(*frame.shape)
    if frame.empty:
        raise InputError(f"there are no values; {_FORMS}.")
    columns = [_column(label, values) for label, values in frame.items()]
    grid = CellGrid(columns, np.arange(len(frame)))
    options = _by_label(frame, options)
    index = frame.index
    if index.nlevels > 1:
        raise InputError("the index has several levels; make them columns with reset_index().")
    index_column = _column("index" if index.name is None else index.name, index.to_series())
    if _index_is_the_time(index, index_column, grid, options):
        if options.time is None and types.is_integer_dtype(index) and not named_time(index_column):
            grid.warnings.append(
                "The index is taken as the time, but it may only count rows, and then so does every time in the "
                "result. Give the time between rows with --sample-time, or confirm it with time='index'."
            )
        elif options.time is None:
            grid.notes.append("The index is taken as the time.")
        grid.columns.append(index_column)
        options = replace(options, time=len(grid.columns))
    elif options.sample_time is not None and (holds_stamps(index_column) or named_time(index_column)):
        grid.columns.append(index_column)  # The sample time is checked against it.
    elif options.sample_time is not None and _skips_rows(index):
        grid.warnings.append(
            "The index is uneven, so rows may have been dropped, but --sample-time takes them as evenly spaced. "
            "Keep such rows, with NaN for their readings, or give a time column."
        )
    zoned = next(filter(_has_zone, [index, *(values for _, values in frame.items())]), None)
    start, end, step_at = (_moment(given, zoned) for given in (options.start, options.end, options.step_at))
    return grid, replace(options, start=start, end=end, step_at=step_at)
