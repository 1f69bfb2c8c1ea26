"""What a plant is like before any tuning: gains, poles, zeros, relative gains and pairing."""

from dataclasses import dataclass
from itertools import permutations
from math import perm

import numpy as np

from tuner.arrays import Bools, Complexes, Floats, Ints
from tuner.plants import discrete
from tuner.plants.linear.system import System, equilibrated, minimal, pade, series, side_by_side, zeros
from tuner.plants.plant import Plant
from tuner.plants.spec.plant import PlantSpec

_AT_ORIGIN = 1e-10
"""A root below this share of the largest entry of A is at the origin."""
_SLOWEST_ENTRY = 1e-3
"""In 1/samples: that entry counts as at least this large."""
_REDUCTION_ERROR = 100
"""How much further than that a pole at the origin may stray when the hidden states are taken out."""
_NEAR_ZERO = 1e-6
"""The s at which an integrating plant's gain is taken, as a share of its slowest other pole."""
_INTEGRATING_GROWTH = 1.5
"""Halving s doubles an integrating path's gain and leaves another's. This lies between the two."""
_BEYOND_POLE = 3
"""A path's size is taken at this multiple of each pole's size, where it cannot be at the pole itself."""
_NO_GAIN = 1e-12
"""A gain below this share of the path's size is a rounding error."""
_SINGULAR_GAIN = 1e7
"""The condition number beyond which outputs cannot be set independently."""
_LARGE_RELATIVE_GAIN = 10
_SMALLEST_RELATIVE_GAIN = 1e-12
_NEGATIVE_PENALTY, _NO_PATH_PENALTY = 100, 1e4
"""For pairing on a negative relative gain, and on no gain at all. Each outweighs all that is less bad."""
_MOST_PAIRINGS = 5040
"""Up to 7! pairings, each is tried."""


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
    steady_sensors: dict[str, float]
    disturbance_gain: Floats
    """(outputs, disturbances): the steady-state gain in the user's units; NaN for a path that integrates."""

    @property
    def unstable(self) -> bool:
        return bool((self.poles.real > 0).any())


def rational(plant: Plant, order: int, *, own_states: bool = False, with_disturbances: bool = False) -> System:
    """The scaled plant (time in samples), with Padé approximants of this order for its dead times; 0 drops them.

    It leads from the manipulated inputs, and `with_disturbances` from those too, to the sensors.
    With `own_states`, its states keep the units that the plant gives them. It is continuous, even if the plant is not.
    """
    core = plant.continuous.item(0)
    if own_states:
        core = core.in_units(1 / plant.state_units)
    return _between_dead_times(plant, core, order, with_disturbances)


def _between_dead_times(plant: Plant, core: System, order: int, with_disturbances: bool = False) -> System:
    def approximated(delays: Floats) -> System:
        in_samples = delays / plant.sample_time if order else np.zeros_like(delays)
        return side_by_side([pade(delay, order) for delay in in_samples])

    input_delays, sensor_delays = plant.delays
    a, b, c, d = approximated(input_delays[0])
    sources = plant.signals.inputs if with_disturbances else plant.signals.manipulated
    fan_out = np.eye(len(plant.signals.inputs), len(sources))[plant.equations.input_sources]
    before = System(a, b @ fan_out, c, d @ fan_out)
    return series(series(before, core), approximated(sensor_delays[0]))


def loop_modes(plant: Plant) -> Complexes:
    """In radians a sample, without the modes that belong only to a disturbance's path or to an unused sensor."""
    spec = plant.spec
    a = minimal(rational(plant, 0)).a if spec.disturbances or spec.sensors else plant.continuous.a[0]
    return np.asarray(np.linalg.eigvals(a))


def _tidy(roots: Complexes, floor: float) -> Complexes:
    """Sorted, slowest first, with rounding errors around zero removed."""
    real = np.where(np.abs(roots.real) > floor, roots.real, 0.0)
    imag = np.where(np.abs(roots.imag) > floor, roots.imag, 0.0)
    roots = real + 1j * imag
    return np.asarray(roots[np.lexsort((roots.imag, np.abs(roots)))])


def _niederlinski(gain: Floats, inputs: Ints) -> float:
    square = gain[:, inputs]
    return float(np.linalg.det(square / np.diag(square)))


def _pair(gain: Floats, rga: Floats) -> Ints:
    """For each output an input: relative gains near 1 and positive, and a positive Niederlinski index if any has."""
    outputs, inputs = gain.shape
    distance_from_one = np.abs(np.log(np.maximum(np.abs(rga), _SMALLEST_RELATIVE_GAIN)))
    distance = distance_from_one + _NEGATIVE_PENALTY * (rga <= 0) + _NO_PATH_PENALTY * (gain == 0)
    if perm(inputs, outputs) > _MOST_PAIRINGS:
        from scipy.optimize import linear_sum_assignment

        return np.asarray(linear_sum_assignment(distance)[1])
    rows = np.arange(outputs)
    pairings = np.array(list(permutations(range(inputs), outputs)))
    best_first = pairings[np.argsort(distance[rows, pairings].sum(axis=1), kind="stable")]
    for pairing in best_first:
        if gain[rows, pairing].all() and _niederlinski(gain, pairing) > 0:
            return np.asarray(pairing)
    return np.asarray(best_first[0])


def _obstacle(plant: Plant, gain: Floats, hidden: bool) -> str | None:
    outputs = plant.outputs
    if hidden:
        return (
            "The plant has an unstable or drifting mode that the inputs cannot move or the outputs cannot show, so no "
            "controller can make it stable; remove that state. If it is one integrator or unstable pole that several "
            "outputs of a transfer matrix share, write the plant as states instead."
        )
    if len(outputs) > len(plant.inputs):
        return (
            f"{len(outputs)} outputs cannot be set independently with {len(plant.inputs)} input(s); "
            'keep as outputs only those that are to be controlled, or give the others role = "sensor".'
        )
    for name in np.array(outputs)[~gain.any(axis=1)]:
        stuck = [state for state, pinned in zip(plant.spec.states, plant.pinned[0], strict=False) if pinned]
        cause = f", where a limit holds {', '.join(stuck)} (a tank is dry or spilling)" if stuck else ""
        return f"No input has a lasting effect on {name} at this operating point{cause}; check the model and `nominal`."
    if np.linalg.cond(equilibrated(gain)[0]) > _SINGULAR_GAIN:
        return (
            f"The steady-state gain matrix is singular: {' and '.join(outputs)} cannot be set independently; "
            "control fewer outputs, or move the operating point."
        )
    return None


def _has_hidden_mode(plant: Plant, floor: float) -> bool:
    """Whether a mode that does not decay is out of the manipulated inputs' reach or the sensors' sight."""
    modes = np.linalg.eigvals(plant.continuous.a[0])
    shown = np.linalg.eigvals(minimal(rational(plant, 0)).a)
    return bool((modes.real > -floor).sum() > (shown.real > -_REDUCTION_ERROR * floor).sum())


def _low_frequency_gain(system: System, modes: Complexes, floor: float) -> tuple[Floats, Bools]:
    """The gains (outputs, inputs) at or just above zero frequency, and which of the paths integrate."""
    speeds = np.abs(modes)
    if (speeds > floor).all():
        gain = system.at(0.0)
        integrating = np.zeros(system.d.shape, dtype=bool)
    else:
        s = _NEAR_ZERO * speeds[speeds > floor].min(initial=1.0)
        gain = system.at(s)
        integrating = np.abs(gain) > _INTEGRATING_GROWTH * np.abs(system.at(2 * s))
    # A zero at the origin leaves rounding errors where the gain should be zero.
    sizes = np.max([np.abs(system.at(_BEYOND_POLE * speed + floor)) for speed in [*speeds, 1.0]], axis=0)
    return np.where(np.abs(gain) > _NO_GAIN * sizes, gain, 0.0), integrating


def _poles_and_zeros(plant: Plant, floor: float) -> tuple[Complexes, Complexes]:
    """In radians per time unit."""
    system = _between_dead_times(plant, plant.scaled.item(0), 0)
    if plant.spec.transfer:
        system = minimal(system)

    def placed(roots: Complexes) -> Complexes:
        if plant.periods:
            roots = discrete.in_the_s_plane(_tidy(roots, floor), 1 / plant.periods)
        return _tidy(roots, floor) / plant.sample_time

    return placed(np.linalg.eigvals(system.a).astype(complex)), placed(zeros(system))


def analyse(spec: PlantSpec, sample_time: float) -> Analysis:
    plant = Plant.from_spec(spec, sample_time, instruments=False)
    whole = rational(plant, 0)
    floor = _AT_ORIGIN * max(np.abs(whole.a).max(initial=0.0), _SLOWEST_ENTRY)
    poles, roots = _poles_and_zeros(plant, floor)
    modes = np.linalg.eigvals(plant.continuous.a[0]).astype(complex)
    gain, integrating = _low_frequency_gain(whole, modes, floor)

    fully_read = Plant.from_spec(spec, sample_time, instruments=False, uses=spec.sensors) if spec.sensors else plant
    obstacle = _obstacle(plant, gain, _has_hidden_mode(fully_read, floor))
    rga = None
    pairing = {}
    niederlinski = None
    if obstacle is None:
        # Only a square matrix's relative gains are the same however it is scaled.
        even = equilibrated(gain)[0] if len(gain) == gain.shape[1] else gain
        rga = even * np.linalg.pinv(even).T + 0.0  # Adding 0 turns −0 into 0.
        inputs = _pair(gain, rga)
        pairing = {output: plant.inputs[j] for output, j in zip(plant.outputs, inputs, strict=True)}
        niederlinski = _niederlinski(gain, inputs)
    notes = _notes(plant, poles, roots, rga)
    if spec.sensors and not obstacle and _has_hidden_mode(plant, floor):
        notes.append("A mode that does not decay shows only in the sensors, so a stable controller must read them.")
    if obstacle:
        notes.append(obstacle)
    return Analysis(
        spec=spec,
        steady_state=dict(zip(spec.states, plant.states[0].tolist(), strict=False)),
        steady_outputs=plant.rest[0],
        gain=gain * plant.output_scales[:, None] / plant.input_scales,
        integrating=integrating,
        rga=rga,
        poles=poles,
        zeros=roots,
        pairing=pairing,
        niederlinski=niederlinski,
        obstacle=obstacle,
        notes=notes,
        steady_sensors=dict(zip(spec.sensors, fully_read.rest[0, len(gain) :].tolist(), strict=True)),
        disturbance_gain=_disturbance_gain(plant, modes, floor),
    )


def _disturbance_gain(plant: Plant, modes: Complexes, floor: float) -> Floats:
    if not plant.signals.disturbances:
        return np.zeros((len(plant.outputs), 0))
    gain, integrating = _low_frequency_gain(rational(plant, 0, with_disturbances=True), modes, floor)
    gain = np.where(integrating, np.nan, gain) * plant.output_scales[:, None] / plant.load_scales
    return gain[:, len(plant.inputs) :]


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
    if rga is not None and np.abs(rga).max() > _LARGE_RELATIVE_GAIN:
        notes.append(f"Relative gains reach {np.abs(rga).max():.3g}: small model errors will upset any decoupling.")
    if plant.periods:
        notes.append("The plant is discrete: each pole and zero is ln(z)/period, and those at z = 0 are left out.")
        if plant.slopes.d.any():
            notes.append("Its sensors are read just before its inputs change, so they see a direct term a period late.")
    if plant.delays[0].any():
        notes.append("The poles and zeros leave dead time out; every simulation and robustness figure has it exactly.")
    return notes
