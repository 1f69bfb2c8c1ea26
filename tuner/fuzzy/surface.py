"""A system's output as a table that a controller can interpolate."""

from functools import lru_cache

import numpy as np

from tuner.arrays import Floats
from tuner.errors import InputError
from tuner.fuzzy.operators import midpoints
from tuner.fuzzy.system import FuzzySystem

_SIZES = (65, 129, 257, 513)
_TOLERANCE = 0.005


@lru_cache(maxsize=16)
def tabulate(system: FuzzySystem) -> Floats:
    """The output, in its own units, on an even N×N grid over the input ranges: [first input, second input].

    With one input it is constant along the second axis. Where no rule fires it is the middle of the output range,
    as in MATLAB. N is the smallest of 65, 129 and 257 for which bilinear interpolation is within 0.5 % of the output
    span at every cell's centre, or else 513. No grid meets that across a jump (mom, som and lom make them, and so
    does a gap between rules): there the table ramps over one cell. The array is shared and read-only.
    """
    if len(system.inputs) > 2 or len(system.outputs) > 1:
        raise InputError(
            f"the fuzzy system {system.name!r} has {len(system.inputs)} input(s) and {len(system.outputs)} output(s); "
            "for a controller, give one with one or two inputs and one output."
        )
    low, high = system.outputs[0].range

    def sample(axes: list[Floats]) -> Floats:
        values = system(*np.meshgrid(*axes, indexing="ij", sparse=True))
        return np.where(np.isnan(values), (low + high) / 2, values)

    for size in _SIZES:
        axes = [np.linspace(*variable.range, size) for variable in system.inputs]
        table = sample(axes)
        if size == _SIZES[-1]:
            break
        interpolated = midpoints(table) if table.ndim == 1 else midpoints(midpoints(table).T).T
        if np.abs(interpolated - sample([midpoints(axis) for axis in axes])).max() <= _TOLERANCE * (high - low):
            break
    table = np.broadcast_to(table.reshape(size, -1), (size, size)).copy()
    table.flags.writeable = False
    return table
