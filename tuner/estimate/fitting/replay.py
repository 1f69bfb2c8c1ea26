"""One record's inputs, played into many variations of the plant side by side."""

from collections.abc import Collection, Mapping
from dataclasses import replace
from math import ceil

import numpy as np

from tuner import caps
from tuner.arrays import Floats
from tuner.errors import InputError
from tuner.estimate.fitting.log_record import Record
from tuner.plants.plant import Plant
from tuner.plants.signals import names_of
from tuner.plants.spec.plant import PlantSpec
from tuner.plants.spec.schema import Scenario
from tuner.simulation import integrators
from tuner.simulation.experiment import earlier_inputs, lay_out
from tuner.simulation.simulator import Simulator

_HEADROOM = 2
"""The first steps are short enough for a plant that is this many times as quick as the study's."""


def logged_plant(spec: PlantSpec, sample_time: float, measured: Collection[str]) -> Plant:
    """The plant as a log sees it: every input is given, and every output and each `measured` state is read.

    Readings are not rounded. The log's own rounding is noise to the fit, and a rounded model would have no slopes.
    """
    as_given = {"role": "manipulated", "measured": False}
    inputs = {name: item.model_copy(update=as_given) for name, item in spec.inputs.items()}
    as_read = {"role": "controlled", "resolution": None}
    outputs = {name: output.model_copy(update=as_read) for name, output in spec.outputs.items()}
    states = [name for name in measured if name not in spec.outputs]
    plant = Plant.from_spec(spec.model_copy(update={"inputs": inputs, "outputs": outputs}), sample_time, uses=states)
    plant.check()
    return plant


class Replay:
    def __init__(self, plant: Plant, record: Record) -> None:
        self.record = record
        self.plant = replace(plant, sample_time=record.sample_time)
        self.free_states = [index for index in range(plant.states.shape[1]) if index not in plant.equations.lags]
        """Those whose starting values are unknown. An actuator's or a sensor's lag starts settled."""
        self.plant.check()
        self.substeps = max(1, ceil(_HEADROOM * integrators.choose(self.plant).substeps(self.plant)))
        """Integration steps in a sample. They are the same for every variation, so that slopes are smooth."""
        if not self.can_refine():
            raise InputError(
                f"{record.source}: the plant is too fast (stiff) beside the log's interval to simulate within the "
                f"limit of {caps.SUBSTEPS} steps a sample; replace its fastest state by its steady value."
            )
        self._simulator = Simulator(self.plant, "iae", np.zeros(len(plant.outputs)))
        self._sensors = names_of(plant.signals.sensors)
        self._earlier_inputs = earlier_inputs(self.plant, record.earlier_inputs)

    def can_refine(self) -> bool:
        """Whether the steps can be halved within the limits on their number."""
        steps = 2 * self.substeps
        return steps <= caps.SUBSTEPS and steps * len(self.record.inputs) <= caps.INTEGRATION_STEPS

    def refine_to(self, step: float) -> None:
        """Make the integration steps no longer than this, as far as the limits allow."""
        while self.record.sample_time / self.substeps > step and self.can_refine():
            self.substeps *= 2

    def _varied(self, parameters: Mapping[str, Floats], count: int) -> Plant:
        return replace(self.plant.repeated(count), parameters={**self.plant.parameters, **parameters})

    def resting_states(self, parameters: Mapping[str, Floats], count: int) -> Floats:
        """(count, free states): at rest under the record's first inputs, or the study's rest where there is none."""
        batch = self._varied(parameters, count)
        states, found = replace(batch.balance, inputs=self._earlier_inputs).newton(batch.states)
        return np.where(found[:, None], states, batch.states)[:, self.free_states]

    def readings(self, parameters: Mapping[str, Floats], starts: Floats) -> dict[str, Floats]:
        """Each sensor's readings (lanes, samples + 1), from `starts` (lanes, free states).

        They are NaN for a lane whose parameters do not fit the equations, as when they make a lag negative.
        """
        batch = self._varied(parameters, len(starts))
        sound = batch.sound
        if not sound.all():
            nominal = self.plant.parameters
            batch = self._varied(
                {name: np.where(sound, each, nominal[name]) for name, each in parameters.items()}, len(starts)
            )
        states = batch.states.copy()
        states[:, self.free_states] = starts
        balance = replace(batch.balance, inputs=self._earlier_inputs)
        states = balance.with_lags_settled(states)
        experiment = replace(
            lay_out(Scenario(name="log", duration=self.record.duration, events=[]), batch, "log"),
            states=states,
            inputs=self.record.earlier_inputs,
            readings=balance.readings(states),
            substeps=self.substeps,
        )
        measured = self._simulator.replay(self.record.inputs, experiment).measured
        measured[~sound] = np.nan
        return {name: measured[:, :, position] for position, name in enumerate(self._sensors)}

    def at(self, readings: Floats, time: Floats) -> Floats:
        """(lanes, times): one sensor's readings, on straight lines between the samples."""
        position = np.round(time / self.record.sample_time, 6)
        sample = np.minimum(position.astype(int), readings.shape[1] - 1)
        share = position - sample
        if not share.any():
            return readings[:, sample]
        following = np.minimum(sample + 1, readings.shape[1] - 1)
        return np.asarray(readings[:, sample] * (1 - share) + readings[:, following] * share)
