"""Whether any controller at all could hold a plant through a scenario."""

from collections.abc import Iterator, Sequence

import numpy as np

from tuner.arrays import Bools, Floats
from tuner.plants.continuation import SteadyStates
from tuner.plants.plant import Plant
from tuner.simulation.experiment import Experiment


def _unstable_mode(plant: Plant) -> tuple[Floats, Floats, Floats]:
    """Of each plant's quickest real pole: its growth in 1/samples, each state's part in it, and each input's drive."""
    a, b, _, _ = plant.scaled
    poles, left = np.linalg.eig(np.swapaxes(a, 1, 2))
    growths = np.where(poles.imag == 0, poles.real, 0.0)
    shape = left[np.arange(len(a)), :, growths.argmax(axis=1)].real
    by_input = np.eye(len(plant.load_scales), len(plant.inputs))[plant.equations.input_sources]
    drive = np.einsum("pn,pnd,di->pi", shape, b, by_input) / plant.input_scales
    return growths.max(axis=1), shape / plant.state_units, drive


def _never_escapes(experiment: Experiment, asked: Sequence[SteadyStates], share: float) -> Iterator[Bools]:
    """For each epoch, (plants,): whether full effort still turns an unstable plant round, by its linear model.

    An upset drives the unstable mode for a dead time before any controller can answer. The inputs must then outweigh
    both the upset and what the mode has grown to. All of these are counted as drives on that mode.
    """
    plant = experiment.regimes[0]
    growth, shape, drive = _unstable_mode(plant)
    with np.errstate(invalid="ignore"):
        travel = np.nan_to_num(share * (plant.input_bounds - plant.nominal_inputs)[:, None] * drive, nan=0.0)
    least, most = travel.min(axis=0).sum(axis=1), travel.max(axis=0).sum(axis=1)
    input_delays, sensor_delays = plant.delays
    blind = 1 + (input_delays[:, plant.in_loop].min(axis=1) + sensor_delays.min(axis=1)) / plant.sample_time
    grown = growth * (shape * (experiment.states - plant.states)).sum(axis=1)
    needed = np.zeros(len(plant))
    for epoch, steady in enumerate(asked):
        before, needed = needed, ((steady.commands - plant.nominal_inputs) * drive).sum(axis=1)
        foreseen = ~steady.plant.at_rest | experiment.steps[:, epoch].any(axis=1) | bool(experiment.ramps_in(epoch))
        with np.errstate(all="ignore"):
            grown = grown + np.where(foreseen, 0.0, (before - needed) * np.expm1(np.maximum(growth, 0) * blind))
            pull = np.where(grown > 0, least, most) - needed
            yield np.asarray((grown * (grown + pull) <= 0) | (growth <= 0))
            samples = max(np.diff(experiment.starts)[epoch] - blind.max(), 0)
            later = (grown + pull) * np.exp(growth * samples) - pull
            grown = np.where(later * grown > 0, later, 0.0)


def holdable(experiment: Experiment, asked: Sequence[SteadyStates], unstable: bool, share: float) -> list[Bools]:
    """For each epoch, (plants,): whether a controller with this share of the inputs' travel could bring it to rest."""
    steady = [item.within(share) for item in asked]
    if not unstable:
        return steady
    return [rests & caught for rests, caught in zip(steady, _never_escapes(experiment, asked, share), strict=True)]
