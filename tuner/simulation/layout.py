"""The memory of a closed-loop simulation. The kernels, the driver and the simulator all take it from here.

There are five banks. Both kernels work on the *loop's*. The plant's kernel also has the *plant's* bank and its
constants; the controller's has its memory and its gains. An array's annotation names its axes, and gives the compiler
its type. Arrays by "plant blocks" have as many blocks as the plants fill, and are used in turn. An axis "1 or lanes"
is 1 where every lane has the same value, and whole rows then move at once.
"""

from typing import Annotated, Generic, NamedTuple, TypeVar

import numpy as np

from tuner.arrays import Floats, Ints
from tuner.kernel.jit.banks import Bank, Span
from tuner.plants.equations import Equations

SHARED_BANK, STATE_BANK, CONSTANT_BANK = 0, 1, 2
"""The positions of a kernel's arguments: the loop's bank, its own that changes, and its own that does not."""
STAGES = 3
"""The outputs are known at the start, the middle and the end of each integration step."""

T = TypeVar("T")


class LoopRows(NamedTuple, Generic[T]):
    """The loop's bank. Each field is a `Span`; for the driver, the number of its first row."""

    setpoints: T
    readings: T
    commands: T
    """What the controller sends to the manipulated inputs, less their nominal values."""
    movement: T
    """The sum of |Δu|/scale so far."""
    largest_moves: T
    """For each manipulated input, the largest |Δu|/scale so far."""
    resting_readings: T
    zero: T
    loads: T
    """On every input, with its nominal value added. For a disturbance that is its whole value."""


class PlantRows(NamedTuple, Generic[T]):
    """The plant's bank, likewise."""

    cost: T
    roughness: T
    """This and the next three are sums over the steps, by which a run's accuracy is judged."""
    error_travel: T
    """The weighted sum of |Δ(r − y)|."""
    squared_doubts: T
    """For each state."""
    squared_moves: T
    time: T
    highest_errors: T
    """Of r − y, in this epoch."""
    lowest_errors: T
    outputs: T
    """(STAGES, outputs): the true ones, during the last step."""
    extra_outputs: T
    """The true values of those that are only sensors, at the start of the last step."""
    sensed: T
    """What the sensors take in at the end of the last step, before their dead times."""
    delayed_inputs: T
    states: T
    slack_sides: T
    """For each manipulated input, if any is imperfect: its position after the backlash."""
    positions: T
    """Likewise after the stiction, less its nominal value. It then drives the plant in place of the command."""


class InputLimits(NamedTuple, Generic[T]):
    """The first rows of the controller's gains, each with a row for each manipulated input. Its own gains follow."""

    low: T
    """Less the nominal value."""
    high: T
    largest_move: T
    """In one sample."""
    per_scale: T
    """1/scale."""


class Wiring(NamedTuple):
    """What the driver must know of a layout."""

    loop: LoopRows[int]
    plant: PlantRows[int]
    manipulated: int
    """How many of the inputs are; the disturbances follow them."""
    input_sources: Annotated[Ints, "delayed inputs"]
    """The input that each one is a late copy of."""
    read_disturbances: Annotated[Ints, "disturbances that the controller reads"]
    """Their positions among the inputs. Their readings follow the sensors'."""


class Layout:
    """The rows of the loop's bank and of the plant's, for one set of equations."""

    def __init__(self, equations: Equations) -> None:
        signals = equations.signals
        outputs = len(signals.controlled)
        loop = Bank(SHARED_BANK)
        self.loop: LoopRows[Span] = LoopRows(
            setpoints=loop.span(outputs),
            readings=loop.span(len(signals.readings)),
            commands=loop.span(len(signals.manipulated)),
            movement=loop.span(),
            largest_moves=loop.span(len(signals.manipulated)),
            resting_readings=loop.span(len(signals.readings)),
            zero=loop.span(),
            loads=loop.span(len(signals.inputs)),
        )
        self.loop_size = loop.size
        actuators = len(signals.manipulated) if equations.actuator_widths else 0
        plant = Bank(STATE_BANK)
        self.plant: PlantRows[Span] = PlantRows(
            cost=plant.span(),
            roughness=plant.span(),
            error_travel=plant.span(),
            squared_doubts=plant.span(len(equations.rates)),
            squared_moves=plant.span(len(equations.rates)),
            time=plant.span(),
            highest_errors=plant.span(outputs),
            lowest_errors=plant.span(outputs),
            outputs=plant.span(STAGES, outputs),
            extra_outputs=plant.span(len(equations.extra_outputs)),
            sensed=plant.span(len(signals.sensors)),
            delayed_inputs=plant.span(len(equations.input_sources)),
            states=plant.span(len(equations.rates)),
            slack_sides=plant.span(actuators),
            positions=plant.span(actuators),
        )
        self.plant_size = plant.size
        self.wiring = Wiring(
            loop=LoopRows(*(span.rows.start for span in self.loop)),
            plant=PlantRows(*(span.rows.start for span in self.plant)),
            manipulated=len(signals.manipulated),
            input_sources=np.array(equations.input_sources, dtype=np.int64),
            read_disturbances=np.array([signal.position for signal in signals.read_disturbances], dtype=np.int64),
        )


class Kernels(NamedTuple):
    """Addresses."""

    plant: int
    controller: int
    """Not called in an open loop."""
    controller_table: int
    sensors: int = 0
    """It rounds the readings. This and the next take the banks of the plant's kernel, and are 0 where not needed."""
    actuators: int = 0
    """It moves the positions after the commands."""


Profile = Annotated[Floats, "plant blocks, samples, signals, 1 or lanes"]
"""A value for every sample; after its last, that one holds. With no samples, it is not used."""
NO_PROFILE = np.zeros((1, 0, 0, 1))


class Schedule(NamedTuple):
    """What depends on the experiment and the length of the steps, but not on the controller."""

    starts: Annotated[Ints, "epochs + 1"]
    regimes: Annotated[Ints, "epochs"]
    setpoints: Annotated[Floats, "plant blocks, epochs, outputs, lanes"]
    loads: Annotated[Floats, "plant blocks, epochs, inputs, 1 or lanes"]
    """With the nominal inputs added."""
    offsets: Annotated[Floats, "epochs, sensors"]
    noise: Annotated[Floats, "samples or 1, sensors"]
    setpoint_profile: Profile
    """Added to the epoch's set points."""
    load_profile: Profile
    """Added to the epoch's loads."""
    command_profile: Profile
    """It opens the loop, and stands in for the controller."""
    earlier_inputs: Annotated[Floats, "inputs"]
    """Their values before the start."""
    substeps: Annotated[Ints, "regimes, segments"]
    constants: Annotated[Floats, "plant blocks, regimes, segments, rows, 1 or lanes"]
    matrices: Annotated[Floats, "plant blocks or 1, regimes, segments, numbers"]
    """The table of the plant's kernel."""
    input_ages: Annotated[Ints, "plant blocks, regimes, segments, delayed inputs, 1 or lanes"]
    """This and the next two are as in `Timing`."""
    read_after: Annotated[Ints, "plant blocks, regimes, sensors, 1 or lanes"]
    read_ages: Annotated[Ints, "plant blocks, regimes, sensors, 1 or lanes"]


class Banks(NamedTuple):
    """What a run starts from, and changes in place."""

    loop: Annotated[Floats, "blocks, rows, lanes"]
    plant: Annotated[Floats, "blocks, rows, lanes"]
    memory: Annotated[Floats, "blocks, rows, lanes"]
    gains: Annotated[Floats, "blocks, rows, lanes"]
    input_history: Annotated[Floats, "inputs, slots, lanes"]
    """Rings for the dead times, which the blocks use in turn. The number of slots is a power of two."""
    sensor_history: Annotated[Floats, "sensors, slots, lanes"]
    highest_errors: Annotated[Floats, "blocks, epochs, outputs, lanes"]
    lowest_errors: Annotated[Floats, "blocks, epochs, outputs, lanes"]
    last_states: Annotated[Floats, "blocks, epochs, all the states or none, lanes"]


class Records(NamedTuple):
    """What a run writes down, for as many of the first candidates as each array has room for."""

    readings: Annotated[Floats, "samples, readings, candidates"]
    commands: Annotated[Floats, "samples, manipulated inputs, candidates"]
    states: Annotated[Floats, "samples, the first states, candidates"]
    outputs: Annotated[Floats, "samples, outputs, candidates"]
    extra_outputs: Annotated[Floats, "samples, the outputs that are only sensors, candidates"]
    stages: Annotated[Floats, "steps, STAGES × outputs, candidates"]
    first_segments: Annotated[Ints, "regimes, candidates"]
    """For `outputs`: the first segment of a sample that takes any time."""


_NOTHING = np.zeros((0, 0, 0))
NO_RECORDS = Records(_NOTHING, _NOTHING, _NOTHING, _NOTHING, _NOTHING, _NOTHING, np.zeros((0, 0), dtype=np.int64))
