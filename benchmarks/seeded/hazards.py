"""Plants on which a loop can go wrong although its linear model at the start is sound.

Where some of a family's plants are beyond any controller, its `reserve` says which, in closed form.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
from numpy.random import Generator
from scipy.special import lambertw

from benchmarks.seeded.model import Demand, Event, Input, Model, Output, Plant, Scenario, State, Values
from benchmarks.seeded.processes import conical_tank, exothermic_reactor, inverted_pendulum, steam_heater
from benchmarks.seeded.transfer import dead_time

SAMPLES = 240
"""The length of a scenario."""
UNCERTAINTY_CHANCE = 0.7
HOPELESS_MODEL_CHANCE = 0.3
"""That a hidden state runs away on the model itself."""


def in_turn(model: Model, name: str, *events: Event, use: str = "tune") -> Scenario:
    """Here an event's time is a share of the scenario."""
    timed = [replace(event, at=round(event.at * SAMPLES) * model.sample_time) for event in events]
    return Scenario(name, SAMPLES * model.sample_time, timed, use)


def around(model: Model, parameter: str, share: float) -> dict[str, tuple[float, float]]:
    nominal = model.parameters[parameter]
    return {parameter: (nominal * (1 - share), nominal * (1 + share))}


# Input multiplicity: the output has a peak, beyond which the gain has the other sign.


def near_the_peak(random: Generator, model: Model, supply: str, start: float, peak: Callable[[Values], float]) -> Plant:
    """The peak's height follows the parameter `supply`, which is uncertain, or dips for a while."""
    actuator, sensor = model.inputs[0], model.outputs[0]
    room = peak(model.parameters) - start
    model = replace(model, outputs=[replace(sensor, scale=room)])
    rise = Event(0, setpoint={sensor.name: start + random.uniform(0.7, 0.92) * room})
    load = Event(0.5, load={actuator.name: random.uniform(-0.3, 0.3) * actuator.nominal})
    usual = model.parameters[supply]
    dip = Event(0.4, parameter={supply: usual * random.uniform(0.92, 0.98)})
    recovery = Event(random.uniform(0.55, 0.85), parameter={supply: usual})
    scenarios, ranges = [in_turn(model, "rise", rise, load)], {}
    trouble = random.choice(["tune", "validate", "uncertain"])
    if trouble == "uncertain":
        ranges = around(model, supply, random.uniform(0.03, 0.12))
    else:
        scenarios.append(in_turn(model, "dip", rise, dip, recovery, use=str(trouble)))
    return Plant(model, scenarios, {}, ranges, lambda demand: (peak(demand.parameters) - demand.setpoints[0]) / room)


def reactor_near_its_best_yield(random: Generator) -> Plant:
    """Van de Vusse's. Time is in hours."""
    sample_time = 0.002
    parameters = {"k1": random.uniform(45, 55), "k2": random.uniform(90, 110), "k3": 10.0, "feed": 10.0}
    flow = random.uniform(25, 42)

    def steady(flow: float, p: Values) -> tuple[float, float]:
        loss = p["k1"] + flow
        reactant = (np.sqrt(loss**2 + 4 * p["k3"] * flow * p["feed"]) - loss) / (2 * p["k3"])
        return reactant, p["k1"] * reactant / (p["k2"] + flow)

    reactant, product = steady(flow, parameters)
    model = Model(
        states=[
            State("a", "flow*(feed - a) - k1*a - k3*a^2", initial=reactant, min=0),
            State("b", "k1*a - (k2 + flow)*b", initial=product, min=0),
        ],
        inputs=[Input("flow", nominal=flow, min=0, max=200, scale=20)],
        outputs=[Output("b", delay=dead_time(random, sample_time, 3))],
        rates=lambda x, u, p: [
            u[0] * (p["feed"] - x[0]) - p["k1"] * x[0] - p["k3"] * x[0] ** 2,
            p["k1"] * x[0] - (p["k2"] + u[0]) * x[1],
        ],
        values=lambda x, p: x[1:],
        sample_time=sample_time,
        parameters=parameters,
    )
    return near_the_peak(random, model, "feed", product, lambda p: steady(np.linspace(30, 170, 281), p)[1].max())


def burner(random: Generator) -> Plant:
    """More air heats it, up to an air of 1, and then cools it."""
    sample_time = 1.0
    air = random.uniform(0.3, 0.5)
    start = air * np.exp(1 - air)
    model = Model(
        states=[
            State("flame", "(fuel*air*exp(1 - air) - flame)/fast", initial=start),
            State("wall", "(flame - wall)/slow", initial=start),
        ],
        inputs=[Input("air", nominal=air, min=0, max=random.uniform(1.6, 3), scale=0.3)],
        outputs=[Output("wall", delay=dead_time(random, sample_time, 4))],
        rates=lambda x, u, p: [(p["fuel"] * u[0] * np.exp(1 - u[0]) - x[0]) / p["fast"], (x[0] - x[1]) / p["slow"]],
        values=lambda x, p: x[1:],
        sample_time=sample_time,
        parameters={"fuel": 1.0, "fast": random.uniform(2, 4), "slow": random.uniform(6, 15)},
    )
    return near_the_peak(random, model, "fuel", start, lambda p: p["fuel"])


# Unstable plants whose actuators have little to spare.


def self_heating_vessel(random: Generator) -> Plant:
    sample_time, most = 0.5, 10.0
    delay = dead_time(random, sample_time, 4)
    model = Model(
        states=[State("T", "(T - cooling*cool + heat)/lag", far=10 * most)],
        inputs=[Input("cool", min=-most, max=most, delay=delay)],
        outputs=[Output("T")],
        rates=lambda x, u, p: [(x[0] - p["cooling"] * u[0] + p["heat"]) / p["lag"]],
        values=lambda x, p: x,
        sample_time=sample_time,
        parameters={"cooling": 1.0, "heat": 0.0, "lag": random.uniform(15, 40)},
    )
    growth = np.exp((sample_time + delay) / model.parameters["lag"])

    def reserve(demand: Demand) -> float:
        """Full cooling must outweigh the heat and what T has gained before any controller can answer."""
        p = demand.parameters
        return (p["cooling"] * p["cool.gain"] * most - p["heat"] * growth - abs(demand.setpoints[0])) / most

    scenarios = [
        in_turn(model, "heat", Event(0, parameter={"heat": random.uniform(0.65, 0.93) * most / growth})),
        in_turn(model, "step", Event(0, step={"T": random.uniform(1, 3)})),
    ]
    ranges = around(model, "cooling", random.uniform(0.1, 0.3)) if random.random() < UNCERTAINTY_CHANCE else {}
    return Plant(model, scenarios, {}, ranges, reserve)


def pendulum_with_a_weak_motor(random: Generator) -> Plant:
    """If it overshoots the angle that full torque can hold, it falls."""
    process = inverted_pendulum(random)
    angle = process.steps[0]
    most = process.model.parameters["gravity"] * np.sin(angle) / random.uniform(0.65, 0.93)
    model = replace(process.model, inputs=[replace(process.model.inputs[0], min=-most, max=most)], sample_time=0.02)

    def reserve(demand: Demand) -> float:
        """A controller may approach the set point as slowly as it likes."""
        gain, gravity = demand.parameters["torque.gain"], demand.parameters["gravity"]
        return gain - abs(gravity * np.sin(demand.setpoints[0]) + gain * demand.loads[0]) / most

    scenarios = [
        in_turn(model, "lean", Event(0, step={"angle": angle})),
        in_turn(model, "push", Event(0, load={"torque": 0.3 * most})),
    ]
    ranges = around(model, "gravity", random.uniform(0.1, 0.3)) if random.random() < UNCERTAINTY_CHANCE else {}
    return Plant(model, scenarios, {"ms": 2.5, "noise_gain": 100}, ranges, reserve)


def reactor_with_little_cooling(random: Generator) -> Plant:
    """It ignites if it overshoots by a few kelvin."""
    model = exothermic_reactor(random).model
    coolant = model.inputs[0]
    lowest = coolant.nominal - random.uniform(12, 18)
    coolant = replace(coolant, min=lowest, max=coolant.nominal + 20, rate_limit=random.uniform(50, 100))
    model = replace(model, inputs=[coolant], sample_time=0.02)
    step = Event(0, step={"T": random.uniform(3, 5)})
    load = Event(0.5, load={"coolant": random.uniform(2, 4)})
    return Plant(model, [in_turn(model, "warm", step, load)], {"ms": 2.5, "noise_gain": 30})


# Hidden states: no sensor sees them, and they can run away while the output sits at its set point.


def room_for(random: Generator, step: float) -> float:
    """How far the output may rise before the hidden state has no steady value."""
    hopeless = random.random() < HOPELESS_MODEL_CHANCE
    return step * (random.uniform(0.6, 0.85) if hopeless else random.uniform(1.15, 1.7))


def mixer_with_a_hot_casing(random: Generator) -> Plant:
    """The casing heats itself, e times as much for each 8 degrees. The mixer cools it."""
    sample_time = 1.0
    step = random.uniform(4, 6)
    room = room_for(random, step)
    heating = 8 * np.exp(-1 - room / 8)
    model = Model(
        states=[
            State("T", "(hot*(80 - T) + 20 - T)/mixing", initial=50),
            State(
                "casing",
                "(heating*exp((casing - 50)/8) + T - casing)/slow",
                initial=50 - 8 * lambertw(-heating / 8).real,
                far=40,
            ),
        ],
        inputs=[Input("hot", nominal=1, min=0, max=3, delay=dead_time(random, sample_time, 4), scale=0.5)],
        outputs=[Output("T", scale=5)],
        rates=lambda x, u, p: [
            (u[0] * (80 - x[0]) + 20 - x[0]) / p["mixing"],
            (p["heating"] * np.exp((x[1] - 50) / 8) + x[0] - x[1]) / p["slow"],
        ],
        values=lambda x, p: x[:1],
        sample_time=sample_time,
        parameters={"heating": heating, "mixing": random.uniform(20, 50), "slow": random.uniform(20, 45)},
    )

    def reserve(demand: Demand) -> float:
        """Above this temperature, the line of the casing's loss no longer meets the curve of its heating."""
        return (42 + 8 * np.log(8 / demand.parameters["heating"]) - demand.setpoints[0]) / step

    scenario = in_turn(model, "warm", Event(0, step={"T": step}), Event(0.5, load={"hot": 0.1}))
    ranges = around(model, "heating", random.uniform(0.3, 0.7) * room / 8)
    return Plant(model, [scenario], {}, ranges if random.random() < UNCERTAINTY_CHANCE else {}, reserve)


def line_into_a_sump(random: Generator) -> Plant:
    """The flow is controlled. It ends in a sump, whose pump can take only so much."""
    sample_time = 1.0
    step = random.uniform(0.4, 0.7)
    room = room_for(random, step)
    model = Model(
        states=[
            State("flow", "(valve - flow)/lag", initial=1),
            State("sump", "(flow - pump*tanh(sump))/area", initial=np.arctanh(1 / (1 + room)), far=8),
        ],
        inputs=[Input("valve", nominal=1, min=0, max=3, delay=dead_time(random, sample_time, 4), scale=0.5)],
        outputs=[Output("flow", scale=0.5)],
        rates=lambda x, u, p: [(u[0] - x[0]) / p["lag"], (x[0] - p["pump"] * np.tanh(x[1])) / p["area"]],
        values=lambda x, p: x[:1],
        sample_time=sample_time,
        parameters={"pump": 1 + room, "lag": random.uniform(8, 20), "area": random.uniform(5, 10)},
    )
    scenario = in_turn(model, "open", Event(0, step={"flow": step}), Event(0.5, load={"valve": -0.2}))
    ranges = around(model, "pump", random.uniform(0.3, 0.7) * room / (1 + room))
    return Plant(
        model,
        [scenario],
        ranges=ranges if random.random() < UNCERTAINTY_CHANCE else {},
        reserve=lambda demand: (demand.parameters["pump"] - demand.setpoints[0]) / step,
    )


# Wide uncertainty, which matters little at the start and much at the set point.


def neutraliser_with_any_buffer(random: Generator) -> Plant:
    """With little buffer, its titration curve is many times steeper at pH 7."""
    sample_time = 2.0
    model = Model(
        states=[State("x", "(0.2*(base - 50) - x)/mixing", initial=-6)],
        inputs=[Input("base", nominal=20, min=0, max=100, delay=dead_time(random, sample_time, 4), scale=10)],
        outputs=[Output("pH", "7 + 0.25*x + 2*x/sqrt(x^2 + buffer^2)", lag=3)],
        rates=lambda x, u, p: [(0.2 * (u[0] - 50) - x[0]) / p["mixing"]],
        values=lambda x, p: [7 + 0.25 * x[0] + 2 * x[0] / np.sqrt(x[0] ** 2 + p["buffer"] ** 2)],
        sample_time=sample_time,
        parameters={"buffer": 1.0, "mixing": random.uniform(30, 70)},
    )
    scenario = in_turn(model, "neutralise", Event(0, setpoint={"pH": 7}), Event(0.5, load={"base": 5}))
    return Plant(model, [scenario], ranges={"buffer": (random.uniform(0.12, 0.5), 1.5)})


def heater_with_any_duty(random: Generator) -> Plant:
    """With little steam, the open valve falls short."""
    model = steam_heater(random).model
    rise = random.uniform(40, 55)

    def reserve(demand: Demand) -> float:
        p = demand.parameters
        opening = 0.5 + p["valve.gain"] * (0.5 + demand.loads[0])
        return (20 + p["duty"] * p["turndown"] ** (opening - 1) - demand.setpoints[0]) / rise

    heat = Event(0, setpoint={"temperature": 20 + rise})
    scenario = in_turn(model, "heat", heat, Event(0.5, load={"valve": -0.03}))
    return Plant(model, [scenario], {}, {"duty": (random.uniform(30, 70), random.uniform(120, 150))}, reserve)


def tank_with_any_tip(random: Generator) -> Plant:
    """A conical tank is drained close to its tip, where the tip's area sets its speed."""
    model = conical_tank(random).model
    model = replace(model, parameters={**model.parameters, "tip": random.uniform(0.25, 0.4)})
    drain = Event(0, step={"level": -random.uniform(0.7, 0.85)})
    scenario = in_turn(model, "drain", drain, Event(0.5, load={"inflow": 0.1}))
    return Plant(model, [scenario], ranges={"tip": (random.uniform(0.01, 0.08), 0.5)})


HAZARDS: dict[str, Sequence[Callable[[Generator], Plant]]] = {
    "input multiplicity": (reactor_near_its_best_yield, burner),
    "saturating unstable": (self_heating_vessel, pendulum_with_a_weak_motor, reactor_with_little_cooling),
    "hidden state": (mixer_with_a_hot_casing, line_into_a_sump),
    "wide uncertainty": (neutraliser_with_any_buffer, heater_with_any_duty, tank_with_any_tip),
}
