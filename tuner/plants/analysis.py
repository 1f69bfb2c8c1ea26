"""What a plant is like before any tuning: gains, poles, zeros, relative gains and pairing."""

from dataclasses import dataclass
from itertools import permutations
from math import perm

import numpy as np

from tuner.arrays import Bools, Complexes, Floats, Ints
from tuner.linear.system import System, minimal, pade, series, side_by_side, zeros
from tuner.plants.plant import Plant
from tuner.spec.schema import PlantSpec


@dataclass(frozen=True)
class Analysis:
    """The plant without its actuators and sensors. Poles and zeros leave dead time out."""

    spec: PlantSpec
    steady_state: dict[str, float]
    steady_outputs: Floats
    gain: Floats
    """(outputs, inputs), in the user's units: the steady-state gain, or the gain just above zero frequency."""
    integrating: Bools
    """(outputs, inputs): the paths that have no steady-state gain."""
    rga: Floats | None
    """None where the outputs cannot be set independently."""
    poles: Complexes
    zeros: Complexes
    pairing: dict[str, str]
    niederlinski: float | None
    obstacle: str | None
    """Why no controller with integral action can work on this plant, if that is so."""
    notes: list[str]

    @property
    def unstable(self) -> bool:
        return bool((self.poles.real > 0).any())


def rational(plant: Plant, order: int, *, own_states: bool = False) -> System:
    """The scaled plant (time in samples), with Padé approximants of this order for its dead times; 0 drops them.

    With `own_states`, its states keep the units that the plant gives them.
    """
    taps, sensors = (
        side_by_side([pade(delay / plant.sample_time * bool(order), order) for delay in delays[0]])
        for delays in plant.delays
    )
    fan_out = np.eye(len(plant.inputs))[plant.equations.tap_inputs]
    core = plant.scaled.item(0).in_units(1 / plant.state_units) if own_states else plant.scaled.item(0)
    return series(series(System(taps.a, taps.b @ fan_out, taps.c, taps.d @ fan_out), core), sensors)


def equilibrated(matrix: Floats) -> tuple[Floats, Floats, Floats]:
    """The matrix with rows, then columns, scaled to a largest entry of 1; and the two sets of divisors."""
    rows = np.abs(matrix).max(axis=-1, keepdims=True)
    rows = np.where(rows > 0, rows, 1.0)
    columns = np.abs(matrix / rows).max(axis=-2, keepdims=True)
    columns = np.where(columns > 0, columns, 1.0)
    return matrix / rows / columns, rows, columns


def _tidy(roots: Complexes, floor: float) -> Complexes:
    """Sorted, slowest first, with rounding errors around zero removed."""
    real, imag = (np.where(np.abs(part) > floor, part, 0.0) for part in (roots.real, roots.imag))
    roots = real + 1j * imag
    return np.asarray(roots[np.lexsort((roots.imag, np.abs(roots)))])


def _niederlinski(gain: Floats, inputs: Ints) -> float:
    square = gain[:, inputs]
    return float(np.linalg.det(square / np.diag(square)))


def _pair(gain: Floats, rga: Floats) -> Ints:
    """For each output an input: relative gains near 1 and positive, and a positive Niederlinski index if any has."""
    p, m = gain.shape
    distance = np.abs(np.log(np.maximum(np.abs(rga), 1e-12))) + 100 * (rga <= 0) + 1e4 * (gain == 0)
    if perm(m, p) > 5040:
        from scipy.optimize import linear_sum_assignment

        return np.asarray(linear_sum_assignment(distance)[1])
    options = np.array(list(permutations(range(m), p)))
    options = options[np.argsort(distance[np.arange(p), options].sum(axis=1), kind="stable")]
    sound = (option for option in options if gain[np.arange(p), option].all() and _niederlinski(gain, option) > 0)
    return np.asarray(next(sound, options[0]))


def _obstacle(plant: Plant, gain: Floats, hidden: int) -> str | None:
    spec, outputs = plant.spec, plant.outputs
    if hidden:
        return (
            "The plant has an unstable or drifting mode that the inputs cannot move or the outputs cannot show, so no "
            "controller can make it stable; remove that state. If it is one integrator or unstable pole that several "
            "outputs of a transfer matrix share, write the plant as states instead."
        )
    if len(outputs) > len(spec.inputs):
        return (
            f"{len(outputs)} outputs cannot be set independently with {len(spec.inputs)} input(s); "
            "keep as outputs only those that are to be controlled."
        )
    for name in np.array(outputs)[~gain.any(axis=1)]:
        stuck = [state for state, pinned in zip(spec.states, plant.pinned[0], strict=False) if pinned]
        cause = f", where a limit holds {', '.join(stuck)} (a tank is dry or spilling)" if stuck else ""
        return f"No input has a lasting effect on {name} at this operating point{cause}; check the model and `nominal`."
    if np.linalg.cond(equilibrated(gain)[0]) > 1e7:
        return (
            f"The steady-state gain matrix is singular: {' and '.join(outputs)} cannot be set independently; "
            "control fewer outputs, or move the operating point."
        )
    return None


def analyse(spec: PlantSpec, sample_time: float) -> Analysis:
    plant = Plant.from_spec(spec, sample_time, instruments=False)
    whole = rational(plant, 0)
    system = minimal(whole) if spec.transfer else whole
    floor = 1e-10 * max(np.abs(whole.a).max(initial=0.0), 1e-3)
    poles = _tidy(np.linalg.eigvals(system.a).astype(complex), floor)

    modes, shown = (np.linalg.eigvals(a) for a in (plant.scaled.a[0], minimal(plant.scaled.item(0)).a))
    hidden = int((modes.real > -floor).sum() - (shown.real > -100 * floor).sum())

    if (np.abs(modes) > floor).all():
        gain, integrating = whole.at(0.0), np.zeros(whole.d.shape, dtype=bool)
    else:
        s = 1e-6 * np.abs(modes[np.abs(modes) > floor]).min(initial=1.0)
        gain = whole.at(s)
        integrating = np.abs(gain) > 1.5 * np.abs(whole.at(2 * s))
    # A zero at the origin leaves rounding errors where the gain should be zero.
    sizes = np.max([np.abs(whole.at(3 * abs(mode) + floor)) for mode in [*modes, 1.0]], axis=0)
    gain = np.where(np.abs(gain) > 1e-12 * sizes, gain, 0.0)

    obstacle = _obstacle(plant, gain, max(hidden, 0))
    rga, pairing, index = None, {}, None
    if obstacle is None:
        even = equilibrated(gain)[0] if len(gain) == gain.shape[1] else gain
        rga = even * np.linalg.pinv(even).T + 0.0
        inputs = _pair(gain, rga)
        pairing = {output: plant.inputs[j] for output, j in zip(plant.outputs, inputs, strict=True)}
        index = _niederlinski(gain, inputs)
    roots = _tidy(zeros(system), floor) / sample_time
    notes = _notes(plant, poles, roots, rga) + ([obstacle] if obstacle else [])
    return Analysis(
        spec,
        dict(zip(spec.states, plant.states[0].tolist(), strict=False)),
        plant.rest[0],
        gain * plant.output_scales[:, None] / plant.input_scales,
        integrating,
        rga,
        poles / sample_time,
        roots,
        pairing,
        index,
        obstacle,
        notes,
    )


def _notes(plant: Plant, poles: Complexes, roots: Complexes, rga: Floats | None) -> list[str]:
    notes = [
        f"{name} rests at its limit ({value:g}) at the nominal inputs, so it takes no part in the linear figures."
        for name, value, pinned in zip(plant.spec.states, plant.states[0], plant.pinned[0], strict=False)
        if pinned
    ]
    if (poles.real > 0).any():
        notes.append("The plant is unstable by itself: too little gain is as dangerous as too much.")
    if (poles == 0).any():
        notes.append("The plant integrates: after a step in its input it does not settle by itself.")
    if (roots.real > 0).any():
        notes.append(
            f"A right-half-plane zero at {np.abs(roots[roots.real > 0]).min():.4g} rad/{plant.spec.time_unit} "
            "(non-minimum phase) holds any controller's bandwidth below about half of that."
        )
    if rga is not None and np.abs(rga).max() > 10:
        notes.append(f"Relative gains reach {np.abs(rga).max():.3g}: small model errors will upset any decoupling.")
    if plant.delays[0].any():
        notes.append("The poles and zeros leave dead time out; every simulation and robustness figure has it exactly.")
    return notes
