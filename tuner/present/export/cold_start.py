"""Where exported code starts, if a scenario of the study starts with an input away from its nominal value."""

from dataclasses import dataclass, replace

from tuner.controllers import BlockPID, Deployment
from tuner.controllers.sheet import setting
from tuner.judge.problem import Problem
from tuner.plants.spec.schema import StudySpec, cold_scenario
from tuner.simulation.experiment import lay_out
from tuner.text import listed


@dataclass(frozen=True)
class ScenarioStart:
    """Absolute values, by name, before the scenario's first sample."""

    scenario: str
    inputs: dict[str, float]
    readings: dict[str, float]

    def __str__(self) -> str:
        inputs = listed([f"{name} = {setting(value, digits=6)}" for name, value in self.inputs.items()])
        return f"The scenario '{self.scenario}' starts from {inputs}"

    def in_block(self, controller: BlockPID) -> BlockPID:
        """The same controller, with the settings that seed its filter and its integral made for these readings."""
        loops = [
            loop.model_copy(update={"reading_at_rest": self.readings[loop.output]}) for loop in controller.block.loops
        ]
        return replace(controller, block=controller.block.model_copy(update={"loops": loops}))


def cold_start(study: StudySpec, deployment: Deployment) -> ScenarioStart | None:
    scenario = cold_scenario(study.plant, study.scenario)
    if scenario is None:
        return None
    plant = Problem(study).plant_reading(tuple(deployment.controller.extra_sensors))
    experiment = lay_out(scenario, plant, "scenario")
    inputs = dict(zip(deployment.inputs, experiment.inputs.tolist(), strict=True))
    return ScenarioStart(
        scenario.name, inputs, dict(zip(deployment.sensors, experiment.readings[0].tolist(), strict=True))
    )
