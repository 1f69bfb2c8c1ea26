"""The compiled part of `nyquist.sweep`. It works on a strip of frequencies at a time; the last strip may overlap."""

from typing import Any

import numpy as np

from tuner.kernel.jit.banks import STRIP
from tuner.kernel.jit.cache import inlined, jit
from tuner.kernel.jit.intrinsics import uncounted
from tuner.kernel.jit.strips import all_above, conjugate, filled, load, root, rough_size, squared_size, store

# The columns of the result: the peaks in the order of `nyquist.PEAKS`, and then two more.
_S, _T, _KS, _S_AT_INPUT, GAIN_MARGIN, PHASE_MARGIN, POLE_COUNT, TURN = range(8)
_CURVES = 4
_SMALL_TANGENT = 0.2
"""Below this, two terms of the series give the angle, several times faster than arctan2."""
_PEAK_TOLERANCE = 1e-5


@inlined
def _copy(responses: Any, item: int, w: int, strips: Any) -> None:
    for i in range(strips.shape[0]):
        for j in range(strips.shape[1]):
            store(strips, (i, j), load(responses, (item, i, j, w)))


@inlined
def _close_loop(g: Any, k: Any, columns: int, table: Any) -> Any:
    """Gauss-Jordan takes [I + KG, K] to [I, KS] in `table`. Returns numbers with the phase of det(I + KG).

    The laws map y to u, so `k` is −K.
    """
    m, sensors, _ = k.shape
    for i in range(m):
        for j in range(m):
            total = filled(1 + 0j if i == j else 0j)
            for s in range(sensors):
                total -= load(k, (i, s)) * load(g, (s, j))
            store(table, (i, j), total)
        for s in range(columns - m):
            store(table, (i, m + s), -1.0 * load(k, (i, s)))
    phase = filled(1 + 0j)
    for i in range(m):
        pivot = load(table, (i, i))
        phase *= pivot / rough_size(pivot)
        reciprocal = conjugate(pivot) / squared_size(pivot)
        for j in range(i + 1, columns):
            scaled = load(table, (i, j)) * reciprocal
            store(table, (i, j), scaled)
            for other in range(m):
                if other != i:
                    store(table, (other, j), load(table, (other, j)) - load(table, (other, i)) * scaled)
    return phase


@inlined
def _entry(curve: int, i: int, j: int, g: Any, table: Any) -> Any:
    """Of S = I − G·KS, T = G·KS, KS, or I − KS·G at the input."""
    sensors, m, _ = g.shape
    if curve == _KS:
        return load(table, (i, m + j))
    total = filled(1 + 0j if curve != _T and i == j else 0j)
    if curve == _S_AT_INPUT:
        for s in range(sensors):
            total -= load(table, (i, m + s)) * load(g, (s, j))
    else:  # The sign of T does not matter.
        for s in range(m):
            total -= load(g, (i, s)) * load(table, (s, m + j))
    return total


@inlined
def _keep_gram(curve: int, rows: int, width: int, g: Any, table: Any, matrix: Any, gram: Any) -> Any:
    """Puts the lower half of MMᴴ into `gram`, where M is the curve's matrix.

    Returns a bound on its largest eigenvalue, which is exact for up to two rows, or one column.
    """
    trace = filled(0.0)
    for i in range(rows):
        for j in range(width):
            store(matrix, (i, j), _entry(curve, i, j, g, table))
        for other in range(i + 1):
            total = filled(0j)
            for j in range(width):
                total += load(matrix, (i, j)) * conjugate(load(matrix, (other, j)))
            store(gram, (i, other), total)
        trace += load(gram, (i, i)).real
    if rows != 2:
        return trace
    half_gap = 0.5 * (load(gram, (0, 0)) - load(gram, (1, 1))).real
    return 0.5 * trace + root(half_gap * half_gap + squared_size(load(gram, (1, 0))))


@inlined
def _all_below(level: float, gram: Any, rows: int, factor: Any) -> bool:
    """Whether every eigenvalue in a strip is below the level: that is, whether level·I − gram has an LDLᴴ factor."""
    for i in range(rows):
        pivot = level - load(gram, (i, i)).real
        for j in range(i):
            value = -1.0 * load(gram, (i, j))
            for s in range(j):
                value -= load(factor, (i, s)) * load(factor, (s, j))
            # Below the diagonal is L·D, above it Lᴴ, and on it 1/D.
            reciprocal = load(factor, (j, j)).real
            store(factor, (i, j), value)
            store(factor, (j, i), conjugate(value) * reciprocal)
            pivot -= squared_size(value) * reciprocal
        if not all_above(pivot, 0.0):
            return False
        store(factor, (i, i), (1 + 0j) / pivot)
    return True


@inlined
def _highest(values: Any) -> float:
    highest = 0.0
    for value in values:
        highest = max(highest, value)
    return highest


@inlined
def _largest_eigenvalue(grams: Any, bounds: Any, rows: int, first: int, factor: Any) -> float:
    """Over all the strips. The likeliest comes `first`, so that one test is enough for most of the others."""
    peak = 0.0
    for visit in range(len(bounds)):
        strip = (first + visit) % len(bounds)
        if all_above(peak, load(bounds, (strip, 0))) or _all_below(peak, grams[strip], rows, factor):
            continue
        high = _highest(bounds[strip])
        low = peak
        while high - low > _PEAK_TOLERANCE * high:
            level = (low + high) / 2
            if _all_below(level, grams[strip], rows, factor):
                high = level
            else:
                low = level
        peak = max(peak, high)
    return peak


@inlined
def _peak(grams: Any, bounds: Any, rows: int, width: int, factor: Any) -> float:
    """The largest singular value of a curve; inf if it is not finite somewhere."""
    highest = 0.0
    likeliest = 0
    for strip in range(len(bounds)):
        bound = load(bounds, (strip, 0))
        if not all_above(np.inf, bound):
            return np.inf
        if not all_above(highest, bound):
            highest = _highest(bounds[strip])
            likeliest = strip
    is_exact = rows <= 2 or width == 1
    return float(np.sqrt(highest if is_exact else _largest_eigenvalue(grams, bounds, rows, likeliest, factor)))


@inlined
def _count_turns(turning: Any, out: Any) -> None:
    total = sharpest = 0.0
    for w in range(len(turning) - 1):
        change = turning[w + 1] * turning[w].conjugate()
        tangent = change.imag / change.real
        small = change.real > 0 and abs(tangent) < _SMALL_TANGENT
        turn = tangent * (1 - tangent * tangent * (1 / 3)) if small else np.arctan2(change.imag, change.real)
        total += turn
        sharpest = max(sharpest, abs(turn))
    out[POLE_COUNT] = abs(total) / np.pi
    out[TURN] = sharpest


@inlined
def _shape(curve: int, inputs: int, outputs: int, sensors: int) -> tuple[int, int]:
    rows = outputs if curve in (_S, _T) else inputs
    return rows, sensors if curve == _KS else rows


@jit(
    "void(c16[:,:,:,::1], c16[:,::1], c16[:,:,:,::1], c16[:,::1], i8, b1[:,::1], f8[:,::1], c16[:,:,::1], "
    "c16[:,:,::1], c16[:,:,::1], c16[:,:,:,::1], c16[:,:,:,:,::1], f8[:,:,::1], c16[::1])"
)
def sweep_strips(
    plants: Any,
    plant_windings: Any,
    laws: Any,
    law_windings: Any,
    outputs: int,
    wanted: Any,
    out: Any,
    at_inputs: Any,
    g: Any,
    k: Any,
    tables: Any,
    grams: Any,
    bounds: Any,
    turning: Any,
) -> None:
    """Fills a row of `out` for each law on each plant; and of `at_inputs`, if a margin is wanted.

    The arrays after those are its working memory.
    """
    plants, laws, out, g, k = uncounted(plants), uncounted(laws), uncounted(out), uncounted(g), uncounted(k)
    tables, grams, bounds, turning = uncounted(tables), uncounted(grams), uncounted(bounds), uncounted(turning)
    _, m, sensors, points = laws.shape
    strips = bounds.shape[1]
    table, matrix = tables[0], tables[1]
    for item in range(len(out)):
        law, plant = divmod(item, len(plants))
        columns = m
        for peak in range(wanted.shape[1]):
            if wanted[plant, peak]:
                columns = m + sensors
        for strip in range(strips):
            w = min(strip * STRIP, points - STRIP)
            _copy(plants, plant, w, g)
            _copy(laws, law, w, k)
            windings = load(plant_windings, (plant, w)) * load(law_windings, (law, w))
            store(turning, (w,), windings * _close_loop(g, k, columns, table))
            if wanted[plant, GAIN_MARGIN] or wanted[plant, PHASE_MARGIN]:
                for i in range(m):
                    store(at_inputs, (item, i, w), _entry(_S_AT_INPUT, i, i, g, table))
            for curve in range(_CURVES):
                if wanted[plant, curve]:
                    rows, width = _shape(curve, m, outputs, sensors)
                    bound = _keep_gram(curve, rows, width, g, table, matrix, grams[curve, strip])
                    store(bounds, (curve, strip, 0), bound)
        _count_turns(turning, out[item])
        for curve in range(_CURVES):
            if wanted[plant, curve]:
                rows, width = _shape(curve, m, outputs, sensors)
                out[item, curve] = _peak(grams[curve], bounds[curve], rows, width, matrix)
