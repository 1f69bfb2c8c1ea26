"""The compiled part of `Triangular.response`. It works on a strip of points at a time; the last strip may overlap."""

from typing import Any

from objectives.robustness import ON_CIRCLE
from tuner.kernel.jit.banks import STRIP
from tuner.kernel.jit.cache import inlined, jit
from tuner.kernel.jit.strips import conjugate, filled, load, rough_size, squared_size, store

_SHARP_DAMPING = 0.2
"""A pole whose distance from the circle is below this share of its imaginary part turns the phase sharply."""


@inlined
def _invert_gaps(a: Any, z: Any, inverses: Any) -> Any:
    """Puts 1/(z − pole) into `inverses`, and returns the winding factor."""
    winding = filled(1 + 0j)
    for i in range(len(a)):
        pole = a[i, i]
        gap = z - pole
        store(inverses, (i,), conjugate(gap) / squared_size(gap))
        size = (pole.real * pole.real + pole.imag * pole.imag) ** 0.5
        if 1 - size < ON_CIRCLE + _SHARP_DAMPING * abs(pole.imag):
            gap = 1.0 - pole * conjugate(z)
            winding *= gap / rough_size(gap)
    return winding


@inlined
def _row_times(row: Any, x: Any, first: int, total: Any) -> Any:
    for k in range(first, len(row)):
        if row[k] != 0:
            total += row[k] * load(x, (k,))
    return total


@jit("void(c16[:,:,::1], c16[:,:,::1], c16[:,:,::1], f8[:,:,::1], c16[::1], c16[:,:,:,::1], c16[:,::1], c16[:,:,::1])")
def substitute(a: Any, b: Any, c: Any, d: Any, z: Any, response: Any, winding: Any, scratch: Any) -> None:
    """c·(zI − a)⁻¹·b + d for upper triangular a, by back substitution. `scratch` has (2, states) strips."""
    inverses, x = scratch[0], scratch[1]
    for item in range(len(a)):
        for start in range(0, len(z), STRIP):
            w = min(start, len(z) - STRIP)
            store(winding, (item, w), _invert_gaps(a[item], load(z, (w,)), inverses))
            for j in range(b.shape[2]):
                for i in range(len(x) - 1, -1, -1):
                    driven = _row_times(a[item, i], x, i + 1, filled(b[item, i, j]))
                    store(x, (i,), driven * load(inverses, (i,)))
                for i in range(c.shape[1]):
                    store(response, (item, i, j, w), _row_times(c[item, i], x, 0, filled(d[item, i, j] + 0j)))
