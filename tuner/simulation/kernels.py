"""The kernels of a closed loop. They are compiled apart, so that no pairing of them needs compiling."""

from collections.abc import Hashable, Sequence
from typing import Any, NamedTuple

import numpy as np

from tuner.arrays import Floats
from tuner.controllers.base import Controller
from tuner.controllers.law.kernel import Signals
from tuner.kernel.jit.banks import Bank, StoredMatrix
from tuner.kernel.jit.vector import compile_kernel
from tuner.kernel.symbolic.constants import constant_parts, with_constants_as, with_constants_gathered
from tuner.kernel.symbolic.tree import ZERO, Expr, elementwise, is_matrix, substitute
from tuner.plants.equations import Equations
from tuner.plants.imperfections import rounded
from tuner.simulation.integrators import Integrator
from tuner.simulation.layout import CONSTANT_BANK, STATE_BANK, InputLimits, Layout
from tuner.simulation.step import step


def _sensors(equations: Equations, layout: Layout) -> list[tuple[Expr, Expr]]:
    """The readings that have a resolution, each with its rounded value."""
    pairs = zip(layout.loop.readings.symbols, equations.resolutions, strict=False)
    return [(reading, rounded(reading, resolution)) for reading, resolution in pairs if resolution is not ZERO]


def _actuators(equations: Equations, layout: Layout) -> list[tuple[Expr, Expr]]:
    """The rows that the actuators change in one sample, each with its new value."""
    rows = zip(layout.plant.slack_sides.symbols, layout.plant.positions.symbols, strict=True)
    changes = []
    for (slack_side, position), actuator, command in zip(
        rows, equations.actuators, layout.loop.commands.symbols, strict=False
    ):
        nominal = actuator.nominal
        new_slack_side, new_position = actuator.moved(command + nominal, slack_side, position + nominal)
        changes += [(slack_side, new_slack_side), (position, new_position - nominal)]
    return changes


class PlantAddresses(NamedTuple):
    """Of a plant's compiled kernels; 0 for one that it does not need."""

    step: int
    sensors: int
    actuators: int


class PlantKernel:
    """One integration step, and what it adds to the cost; and the imperfect actuators and sensors, if there are any."""

    constants: list[Expr]
    """The expressions whose values fill the bank of constants, in order."""
    matrices: list[Expr]
    """The matrices that it reads from its table."""

    def __init__(
        self, equations: Equations, integrator: Integrator, metric: str, layout: Layout, recorded: bool = True
    ) -> None:
        """Unless it is to be `recorded`, it does not keep the outputs."""
        self.integrator = integrator
        self.layout = layout
        self.recorded = recorded
        targets: list[Expr] = []
        values: list[Expr] = []
        for rows, expressions in step(equations, integrator, metric, layout, recorded):
            targets.extend(np.ravel(rows))
            values.extend(np.ravel(expressions))

        delayed_inputs = layout.plant.delayed_inputs.symbols
        variable_rows = dict(zip(equations.states, layout.plant.states.symbols, strict=True))
        variable_rows.update(zip(equations.delayed_inputs, delayed_inputs, strict=True))
        variables = [*targets, *delayed_inputs, *layout.loop.setpoints.symbols]
        values = with_constants_gathered(substitute(values, variable_rows), variables)

        parts = constant_parts(values, variables)
        self.matrices = [part for part in parts if is_matrix(part)]
        self.constants = [part for part in parts if not is_matrix(part)]
        self.constants += [width for width in dict.fromkeys(equations.widths) if width not in self.constants]
        self._step = list(zip(targets, values, strict=True))
        self._sensors = _sensors(equations, layout)
        self._actuators = _actuators(equations, layout)
        self._compiled: dict[Hashable, PlantAddresses] = {}

    def compiled(self, stored: Sequence[StoredMatrix], one_plant: bool) -> PlantAddresses:
        """The code, for a table in which `matrices` lie at these places.

        For `one_plant`, a row of constants is a single number, which leaves the first-level cache to the states.
        """
        key = *stored, one_plant
        if key not in self._compiled:
            bank = Bank(CONSTANT_BANK)
            rows = bank.shared(len(self.constants)) if one_plant else bank.rows(len(self.constants))
            stand_ins = dict(zip(self.constants, rows, strict=True))
            stand_ins |= {matrix: place.symbol for matrix, place in zip(self.matrices, stored, strict=True)}

            def address(changes: list[tuple[Expr, Expr]]) -> int:
                if not changes:
                    return 0
                targets, values = map(list, zip(*changes, strict=True))
                return compile_kernel([(targets, with_constants_as(stand_ins, values))]).address

            self._compiled[key] = PlantAddresses(*map(address, (self._step, self._sensors, self._actuators)))
        return self._compiled[key]


_controller_kernels: dict[Hashable, Any] = {}


def controller_kernel(
    controller: Controller, gains: dict[str, Floats], memory: dict[str, Floats], layout: Layout, peak_rates: bool
) -> Any:
    """One sample of a controller. Its banks hold the arrays (candidates, ...) of `memory`, and of `gains`, in order."""
    shapes = tuple((name, value.shape[1:]) for name, value in [*gains.items(), *memory.items()])
    key = (controller.type, controller.structure, shapes, layout.wiring.loop, peak_rates)
    if key not in _controller_kernels:
        _controller_kernels[key] = compile_kernel(_control(controller, gains, memory, layout, peak_rates))
    return _controller_kernels[key]


def _control(
    controller: Controller, gains: dict[str, Floats], memory: dict[str, Floats], layout: Layout, peak_rates: bool
) -> list[tuple[Any, Any]]:
    """The rows that one sample of the controller changes, each with its new value."""
    loop = layout.loop
    last = loop.commands.symbols
    constant_bank = Bank(CONSTANT_BANK)
    limits = InputLimits(*constant_bank.rows(len(InputLimits._fields), len(last)))
    gain_rows = {name: constant_bank.rows(*value.shape[1:]) for name, value in gains.items()}
    memory_bank = Bank(STATE_BANK)
    memory_rows = {name: memory_bank.rows(*value.shape[1:]) for name, value in memory.items()}

    at_rest = loop.resting_readings.symbols
    setpoints = loop.setpoints.symbols
    now = Signals(
        r=setpoints - at_rest[: len(setpoints)],
        y=loop.readings.symbols - at_rest,
        last=last,
        low=elementwise("max", limits.low, last - limits.largest_move),
        high=elementwise("min", limits.high, last + limits.largest_move),
    )
    commands, new_memory = controller.law(gain_rows, memory_rows, now)
    movement = loop.movement.symbols.item()
    largest = loop.largest_moves.symbols
    moves = abs(commands - last) * limits.per_scale
    return [
        (last, commands),
        (movement, movement + moves.sum()),
        *([(largest, elementwise("max", largest, moves))] if peak_rates else []),
        *((memory_rows[name], value) for name, value in new_memory.items()),
    ]
