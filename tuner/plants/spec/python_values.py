"""NumPy's and pandas' values in a study's tables, as the lists and numbers that a file would hold."""

from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import numpy as np

from tuner.errors import InputError
from tuner.plants.spec.reading import merge


class _LabelledMatrix(list[Any]):
    """A DataFrame's rows. Its labels are kept only to be checked."""

    def __init__(self, frame: Any) -> None:
        super().__init__(plain_values(np.asarray(frame)))
        self.labels = {"rows": list(frame.index), "columns": list(frame.columns)}


def plain_values(value: Any) -> Any:
    """With Python's own lists and numbers in place of NumPy's and pandas', as if it had been read from a file."""
    if isinstance(value, _LabelledMatrix):
        return value
    if isinstance(value, Mapping):
        return {plain_values(key): plain_values(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain_values(item) for item in value]
    if hasattr(value, "index") and hasattr(value, "columns"):
        return _LabelledMatrix(value)
    is_series = hasattr(value, "to_dict") and getattr(value, "ndim", None) == 1
    if is_series and all(isinstance(label, str) for label in value.index):
        return plain_values(value.to_dict())
    if hasattr(value, "__array__"):
        array = np.asanyarray(value)
        # As numbers, dates and durations would silently be counted in nanoseconds.
        return array.astype(str).tolist() if array.dtype.kind in "Mm" else array.tolist()
    return value


def overridden(tables: Mapping[str, Any], overrides: Mapping[str, Any]) -> dict[str, Any]:
    return merge(plain_values(tables), plain_values(overrides))


def _matrices(value: Any, place: str) -> Iterator[tuple[str, _LabelledMatrix]]:
    if isinstance(value, _LabelledMatrix):
        yield place.removeprefix("."), value
    elif isinstance(value, Mapping):
        for key, item in value.items():
            yield from _matrices(item, f"{place}.{key}")
    elif isinstance(value, list):
        for number, item in enumerate(value, 1):
            yield from _matrices(item, f"{place}[{number}]")


def require_label_order(tables: Mapping[str, Any], signals: Iterable[Iterable[str]]) -> None:
    """A matrix is read by position. So its labels must not name `signals`, or another's labels, in another order."""
    orders = [list(names) for names in signals]
    for place, matrix in _matrices(tables, ""):
        for axis, labels in matrix.labels.items():
            if not all(isinstance(label, str) for label in labels):
                continue
            cut_down = ([name for name in order if name in labels] for order in orders)
            expected = [order for order in cut_down if sorted(order) == sorted(labels)]
            if expected and labels not in expected:
                raise InputError(
                    f"{place}: its {axis} are {', '.join(labels)}, but a matrix is read by position; put them in the "
                    f"order {', '.join(expected[0])}."
                )
            orders.append(labels)
