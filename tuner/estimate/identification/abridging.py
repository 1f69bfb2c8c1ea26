"""Cutting a long record down to a size that can be searched."""

from dataclasses import replace

import numpy as np

from tuner.arrays import Ints
from tuner.estimate.identification.model_forms import Moves
from tuner.estimate.identification.regression import FitData

_SEARCH_SAMPLES = 3000
_SEARCH_MOVES = 4000
_FEWEST_SAMPLES = 100
_LOST_BY_AVERAGING = 0.2
"""An input is too lively to average if that changes it by more than this share of its standard deviation."""
# A quick response in a long record would fall between evenly spaced samples. So more are taken after the largest
# moves, over a few of those spacings.
_WATCHED_MOVES = 5
_WATCHED_SPACINGS = 10
_SAMPLES_PER_MOVE = 40
# A fit with a drift needs readings in a row, and takes so many stretches of so many.
_STRETCHES = 12
_STRETCH_SAMPLES = 2500
_LEAD_IN = 1000
_MOVES_BETWEEN = 20_000
_ROW_SAMPLES = 20_000


def _largest(moves: Moves, count: int) -> Ints:
    """The indices of an input's largest moves."""
    by_size = np.argsort(np.abs(np.diff(moves.level)))
    return by_size[-count:] + 1


def _coarse(moves: Moves) -> Moves:
    """An input averaged between its largest moves and an even grid."""
    if len(moves.time) <= _SEARCH_MOVES:
        return moves
    largest = _largest(moves, _SEARCH_MOVES // 2)
    return _averaged(moves, np.union1d(largest, np.linspace(1, len(moves.time) - 1, _SEARCH_MOVES // 2).astype(int)))


def _averaged(moves: Moves, kept: Ints) -> Moves:
    """An input averaged between some of its moves, of which the first and the last must be two."""
    spans = np.diff(moves.time[kept])
    level = np.divide(np.diff(moves.area[kept]), spans, out=moves.level[kept[:-1]], where=spans > 0)
    return Moves(np.r_[moves.time[0], moves.time[kept]], np.r_[0.0, level, moves.level[-1]])


def abridged(record: FitData) -> FitData:
    """A record of bounded size to search on, so that only the last refinement grows with the log."""
    count = len(record.time)
    inputs = []
    for moves in record.inputs:
        coarse = _coarse(moves)
        lost = np.std(coarse.at(moves.time[1:]) - moves.level[1:])
        if coarse is not moves and lost > _LOST_BY_AVERAGING * np.std(moves.level):
            # Averaging would wipe out so lively an input, but then the record's start alone says enough.
            coarse = Moves(moves.time[:_SEARCH_MOVES], moves.level[:_SEARCH_MOVES])
            count = min(count, max(_FEWEST_SAMPLES, int(np.searchsorted(record.time, coarse.time[-1]))))
        inputs.append(coarse)
    if any(moves.first >= record.time[count - 1] for moves in record.inputs):
        count = len(record.time)
        inputs = list(record.inputs)
    rows = np.arange(count)
    if count > _SEARCH_SAMPLES:
        rows = np.linspace(0, count - 1, _SEARCH_SAMPLES).astype(int)
        after = np.geomspace(1, max(2, _WATCHED_SPACINGS * count / _SEARCH_SAMPLES), _SAMPLES_PER_MOVE).astype(int)
        for moves in inputs:
            largest = moves.time[_largest(moves, _WATCHED_MOVES)]
            watched = np.searchsorted(record.time, largest)[:, None] + after
            rows = np.union1d(rows, np.minimum(watched, count - 1))
    return FitData(record.time[rows], record.output[rows], tuple(inputs), record.interval)


def liveliest(record: FitData) -> FitData:
    """A record of bounded size for a fit with a drift: its start, and the stretches where the output moves most."""
    count = len(record.time)
    if count <= _STRETCHES * _STRETCH_SAMPLES:
        return record
    stretches = np.array_split(np.arange(count), count // _STRETCH_SAMPLES)
    by_motion = np.argsort([np.ptp(record.output[rows]) for rows in stretches])
    kept = np.union1d(0, by_motion[-_STRETCHES:])
    # Between the stretches an input need only leave the plant in about the right state.
    windows = [record.time[[stretches[place][0] - min(place, 1) * _LEAD_IN, stretches[place][-1]]] for place in kept]
    inputs = []
    for moves in record.inputs:
        count = len(moves.time)
        exact = [np.arange(max(first, 1), last + 1) for first, last in map(moves.latest, windows)]
        grid = np.linspace(1, count - 1, _MOVES_BETWEEN).astype(int)
        inputs.append(_averaged(moves, np.unique(np.concatenate([grid, *exact]))) if count > _MOVES_BETWEEN else moves)
    return replace(record.part(np.concatenate([stretches[place] for place in kept])), inputs=tuple(inputs))


def opening(record: FitData) -> FitData:
    """The start of a record, as far as can be searched with every move of its inputs kept as it is."""
    ends = [moves.time[_SEARCH_MOVES - 1] for moves in record.inputs if len(moves.time) > _SEARCH_MOVES]
    count = max(_FEWEST_SAMPLES, int(np.searchsorted(record.time, min(ends, default=np.inf))))
    inputs = tuple(Moves(moves.time[:_SEARCH_MOVES], moves.level[:_SEARCH_MOVES]) for moves in record.inputs)
    return abridged(replace(record.part(slice(count)), inputs=inputs))


def in_a_row(record: FitData) -> FitData:
    """Readings with none left out between them, from the first move on, and the moves up to their end."""
    first = int(np.searchsorted(record.time, min(moves.first for moves in record.inputs)))
    first = max(0, min(first, len(record.time) - _ROW_SAMPLES))
    part = record.part(slice(first, first + _ROW_SAMPLES))
    counts = [max(2, int(np.searchsorted(moves.time, part.span, "right"))) for moves in record.inputs]
    inputs = (Moves(moves.time[:n], moves.level[:n]) for moves, n in zip(record.inputs, counts, strict=True))
    return replace(part, inputs=tuple(inputs))
