"""The families of processes, each drawn with random parameters."""

from typing import Any

import numpy as np
from numpy.random import Generator
from numpy.typing import ArrayLike

from benchmarks.seeded.model import Floats, Input, Model, Output, Process, State, Values
from benchmarks.seeded.transfer import Element, dead_time, either_sign, single_loop, transfer_model, two_loops

GRAVITY = 9.81


def root(level: Any) -> Any:
    return np.sqrt(np.maximum(level, 0.0))


# Nonlinear plants.


def conical_tank(random: Generator) -> Process:
    """It gets quicker as it empties."""
    sample_time = 0.06
    outlet = random.uniform(0.8, 1.3)
    model = Model(
        states=[State("h", "(inflow - outlet*sqrt(h))/(tip + h^2)", initial=1, min=0)],
        inputs=[Input("inflow", nominal=outlet, min=0, max=3 * outlet)],
        outputs=[Output("level", "h", delay=dead_time(random, sample_time))],
        rates=lambda x, u, p: [(u[0] - p["outlet"] * root(x[0])) / (p["tip"] + x[0] ** 2)],
        values=lambda x, p: x,
        sample_time=sample_time,
        parameters={"outlet": outlet, "tip": random.uniform(0.05, 0.2)},
    )
    return Process(model, steps=[-random.uniform(0.25, 0.55)], loads=[0.4 * outlet], drifting="outlet")


def spherical_tank(random: Generator) -> Process:
    """Of radius 1. It is slowest when half full."""
    sample_time = 0.2
    level = random.uniform(0.8, 1.1)
    outlet = random.uniform(0.8, 1.4)
    model = Model(
        states=[State("h", "(inflow - outlet*sqrt(h))/(pi*h*(2 - h))", initial=level, min=0.02, max=1.98)],
        inputs=[Input("inflow", nominal=outlet * root(level), min=0, max=3 * outlet, lag=0.3)],
        outputs=[Output("level", "h", delay=dead_time(random, sample_time), scale=0.5)],
        rates=lambda x, u, p: [(u[0] - p["outlet"] * root(x[0])) / (np.pi * x[0] * (2 - x[0]))],
        values=lambda x, p: x,
        sample_time=sample_time,
        parameters={"outlet": outlet},
    )
    return Process(model, steps=[either_sign(random, 0.35, 0.55)], loads=[-0.3 * outlet], drifting="outlet")


def steam_heater(random: Generator) -> Process:
    """A Hammerstein plant: an equal-percentage valve, whose gain grows with its flow, ahead of two lags."""
    sample_time = 2.0
    turndown = random.uniform(20, 50)
    rise = 100 / root(turndown)
    model = Model(
        states=[
            State("wall", "(duty*exp(log(turndown)*(valve - 1)) - wall)/slow", initial=rise),
            State("fluid", "(wall - fluid)/fast", initial=rise),
        ],
        inputs=[Input("valve", nominal=0.5, min=0, max=1, lag=3, scale=0.1)],
        outputs=[Output("temperature", "20 + fluid", delay=dead_time(random, sample_time), scale=10)],
        rates=lambda x, u, p: [(p["duty"] * p["turndown"] ** (u[0] - 1) - x[0]) / p["slow"], (x[0] - x[1]) / p["fast"]],
        values=lambda x, p: [20 + x[1]],
        sample_time=sample_time,
        parameters={"duty": 100, "turndown": turndown, "slow": random.uniform(25, 60), "fast": random.uniform(4, 12)},
    )
    return Process(model, steps=[rise * random.uniform(0.4, 0.9)], loads=[0.08], drifting="duty")


def neutraliser(random: Generator) -> Process:
    """A Wiener plant: a mixing lag ahead of a titration curve. The step leads to the curve's steepest point."""
    sample_time = 1.0
    excess = -random.uniform(0.6, 1.2)

    def acidity(x: Floats) -> ArrayLike:
        return 7 + 2 * np.tanh(x) + 0.3 * x

    model = Model(
        states=[State("excess", "(strength*base - 6 - excess)/mixing", initial=excess)],
        inputs=[Input("base", nominal=6 + excess, min=0, max=12, lag=2)],
        outputs=[Output("pH", "7 + 2*tanh(excess) + 0.3*excess", lag=2, delay=dead_time(random, sample_time))],
        rates=lambda x, u, p: [(p["strength"] * u[0] - 6 - x[0]) / p["mixing"]],
        values=lambda x, p: acidity(x),
        sample_time=sample_time,
        parameters={"strength": 1, "mixing": random.uniform(12, 30)},
    )
    step = 7 - float(np.sum(acidity(np.array([excess]))))
    return Process(model, steps=[step], loads=[-0.5], drifting="strength")


def motor_with_friction(random: Generator) -> Process:
    """At standstill the friction's slope damps it heavily. At speed that damping is gone."""
    sample_time = 0.01
    model = Model(
        states=[State("w", "(0.05*current - 0.002*w - friction*tanh(w/band))/0.002")],
        inputs=[Input("current", min=-5, max=5, lag=0.015)],
        outputs=[Output("speed", "w", delay=dead_time(random, sample_time, 4), scale=5)],
        rates=lambda x, u, p: [(0.05 * u[0] - 0.002 * x[0] - p["friction"] * np.tanh(x[0] / p["band"])) / 0.002],
        values=lambda x, p: x,
        sample_time=sample_time,
        parameters={"friction": random.uniform(0.005, 0.02), "band": random.uniform(0.2, 0.8)},
    )
    return Process(model, steps=[random.uniform(5, 15)], loads=[-0.5], drifting="friction")


def pendulum(random: Generator, sample_time: float, gravity: float, damping: float) -> Model:
    """The angle is from the vertical. Gravity is negative if the pendulum hangs, and positive if it stands."""
    return Model(
        states=[State("angle", "w", far=8 * np.pi), State("w", "gravity*sin(angle) - damping*w + torque")],
        inputs=[Input("torque", min=-2 * abs(gravity), max=2 * abs(gravity), lag=sample_time, scale=abs(gravity) / 2)],
        outputs=[Output("angle", delay=dead_time(random, sample_time, 2), scale=0.5)],
        rates=lambda x, u, p: [x[1], p["gravity"] * np.sin(x[0]) - p["damping"] * x[1] + u[0]],
        values=lambda x, p: x[:1],
        sample_time=sample_time,
        parameters={"gravity": gravity, "damping": damping},
    )


def hanging_pendulum(random: Generator) -> Process:
    """It loses its stiffness as it is lifted."""
    model = pendulum(random, 0.03, gravity=-GRAVITY / random.uniform(0.7, 1.5), damping=random.uniform(1, 3))
    return Process(model, steps=[random.uniform(0.6, 1.2)], loads=[2.0], drifting="damping")


def van_de_vusse_reactor(random: Generator) -> Process:
    """Its product first moves the wrong way, and its gain falls as the flow rises. Time is in minutes."""
    sample_time = 0.08
    flow = random.uniform(0.3, 0.45)
    k1, k2, k3, feed = 5 / 6, 5 / 3, 1 / 6, 10.0
    reactant = float(np.roots([k3, k1 + flow, -flow * feed]).max())
    product = k1 * reactant / (k2 + flow)
    model = Model(
        states=[
            State("a", "flow*(feed - a) - k1*a - k3*a^2", initial=reactant, min=0),
            State("b", "k1*a - (k2 + flow)*b", initial=product, min=0),
        ],
        inputs=[Input("flow", nominal=flow, min=0, max=1, scale=0.1)],
        outputs=[Output("b", delay=dead_time(random, sample_time, 4), scale=0.1)],
        rates=lambda x, u, p: [
            u[0] * (p["feed"] - x[0]) - p["k1"] * x[0] - p["k3"] * x[0] ** 2,
            p["k1"] * x[0] - (p["k2"] + u[0]) * x[1],
        ],
        values=lambda x, p: x[1:],
        sample_time=sample_time,
        parameters={"k1": k1, "k2": k2, "k3": k3, "feed": feed},
    )
    return Process(model, steps=[-random.uniform(0.08, 0.15)], loads=[0.08], drifting="k3")


def coupled_tanks(random: Generator) -> Process:
    """Two tanks, each with a pump. The first also drains into the second."""
    sample_time = 1.0
    link = random.uniform(0.3, 0.6)
    upper, lower = 3.0, 1.0
    between = link * root(upper - lower)

    def rates(x: Floats, u: Floats, p: Values) -> ArrayLike:
        across = p["link"] * np.sign(x[0] - x[1]) * root(abs(x[0] - x[1]))
        return [(u[0] - 0.3 * root(x[0]) - across) / p["area"], (u[1] + across - 1.6 * root(x[1])) / p["area"]]

    across = "link*sign(h1 - h2)*sqrt(abs(h1 - h2))"
    model = Model(
        states=[
            State("h1", f"(q1 - 0.3*sqrt(h1) - {across})/area", initial=upper, min=0),
            State("h2", f"(q2 + {across} - 1.6*sqrt(h2))/area", initial=lower, min=0),
        ],
        inputs=[
            Input("q1", nominal=0.3 * root(upper) + between, min=0, max=4, lag=2),
            Input("q2", nominal=1.6 * root(lower) - between, min=0, max=4, lag=2),
        ],
        outputs=[Output(name, delay=dead_time(random, sample_time, 3)) for name in ("h1", "h2")],
        rates=rates,
        values=lambda x, p: x,
        sample_time=sample_time,
        parameters={"link": link, "area": random.uniform(8, 16)},
    )
    return Process(model, steps=[-random.uniform(0.5, 0.9), 0.4], loads=[0.3, -0.3], drifting="link")


# Ill-conditioned plants.


def directions(random: Generator, size: int) -> Floats:
    """Orthonormal columns. Along the first, all signals move together."""
    columns = random.normal(size=(size, size))
    columns[:, 0] = random.uniform(0.7, 1.3, size)
    return np.linalg.qr(columns).Q


def ill_conditioned_matrix(random: Generator, size: int) -> Process:
    """As in a distillation column: a gain of 1 in the weakest direction, and 10 to 150 in the strongest."""
    sample_time = 1.0
    condition = float(np.exp(random.uniform(np.log(10), np.log(150))))
    gains = directions(random, size) @ np.diag(np.geomspace(condition, 1, size)) @ directions(random, size).T
    lags = random.uniform(10, 35, size)
    elements = [Element(i, j, [gains[i, j]], [lags[i], 1]) for i, j in np.ndindex(size, size)]
    numbers = range(1, size + 1)
    inputs = [Input(f"u{n}", min=-12, max=12, delay=dead_time(random, sample_time, 2)) for n in numbers]
    model = transfer_model(elements, inputs, [Output(f"y{n}") for n in numbers], sample_time)
    steps = [either_sign(random, 0.5, 1) for _ in numbers]
    loads = [either_sign(random, 2, 5) / condition for _ in numbers]
    return Process(model, steps, loads, drifting="u1.gain")


# Resonant plants.


def mode(frequency: float, damping: float) -> list[float]:
    return [1 / frequency**2, 2 * damping / frequency, 1]


def lag_with_a_mode(random: Generator) -> Process:
    """A lightly damped pair of poles close to a pair of zeros, which tempts a design to cancel them."""
    frequency = random.uniform(1.5, 3)
    damping = random.uniform(0.015, 0.06)
    zeros = mode(frequency * (1 + either_sign(random, 0.04, 0.2)), damping)
    poles = np.polymul([random.uniform(1.5, 3), 1], mode(frequency, damping))
    return single_loop(zeros, poles, 0.1, dead_time(random, 0.1, 4), load=0.5)


def sprung_mass(random: Generator) -> Process:
    poles = mode(random.uniform(0.8, 1.5), random.uniform(0.04, 0.2))
    return single_loop([1], poles, 0.2, dead_time(random, 0.2, 3), load=0.5)


def two_mass_drive(random: Generator) -> Process:
    """A motor's speed, with its load on a flexible shaft."""
    antiresonance = random.uniform(30, 60)
    damping = random.uniform(0.02, 0.06)
    poles = np.polymul([random.uniform(0.15, 0.4), 1], mode(antiresonance * random.uniform(1.2, 1.8), damping))
    return single_loop(mode(antiresonance, damping), poles, 0.005, dead_time(random, 0.005, 3), load=0.5)


def sloshing_line(random: Generator) -> Process:
    """A mode well above the main lag, which limits the gain."""
    poles = np.polymul([random.uniform(3, 6), 1], mode(random.uniform(1.5, 3), random.uniform(0.04, 0.12)))
    return single_loop([1], poles, 0.25, dead_time(random, 0.25), load=0.5)


def flexible_frame(random: Generator) -> Process:
    """Two loops that interact through a mode."""
    sample_time = 0.15
    shared = np.polymul([1.5, 1], mode(random.uniform(1.5, 2.5), random.uniform(0.05, 0.12)))
    elements = [
        Element(0, 0, [1.2], [random.uniform(1.5, 3), 1]),
        Element(0, 1, [either_sign(random, 0.2, 0.5)], shared),
        Element(1, 0, [either_sign(random, 0.2, 0.5)], shared),
        Element(1, 1, [1.0], [random.uniform(1.5, 3), 1]),
    ]
    return two_loops(random, elements, sample_time)


# Unstable plants.


def unstable_lag(random: Generator) -> Process:
    poles = np.polymul([random.uniform(1, 2), -1], [random.uniform(0.03, 0.1), 1])
    return single_loop([1], poles, 0.03, dead_time(random, 0.03, 4), load=0.5)


def inverted_pendulum(random: Generator) -> Process:
    model = pendulum(random, 0.01, gravity=GRAVITY / random.uniform(0.8, 2), damping=random.uniform(0.3, 1.5))
    return Process(model, steps=[random.uniform(0.2, 0.6)], loads=[1.0], drifting="gravity")


def exothermic_reactor(random: Generator) -> Process:
    """At its middle steady state. Time is in minutes."""
    sample_time = 0.01
    temperature = random.uniform(345, 352)
    heating, cooling = 209.2, 2.092

    def reaction(kelvin: Any) -> Any:
        return 7.2e10 * np.exp(-8750 / kelvin)

    def rates(x: Floats, u: Floats, p: Values) -> ArrayLike:
        used = reaction(x[1]) * x[0]
        return [1 - x[0] - used, 350 - x[1] + p["heating"] * used + p["cooling"] * (u[0] - x[1])]

    reactant = 1 / (1 + reaction(temperature))
    coolant = temperature - (350 - temperature + heating * (1 - reactant)) / cooling
    model = Model(
        states=[
            State("c", "1 - c - 7.2e10*exp(-8750/T)*c", initial=reactant, min=0),
            State("T", "350 - T + heating*7.2e10*exp(-8750/T)*c + cooling*(coolant - T)", initial=temperature),
        ],
        inputs=[Input("coolant", nominal=coolant, min=250, max=350, scale=5)],
        outputs=[Output("T", delay=dead_time(random, sample_time, 3), scale=3)],
        rates=rates,
        values=lambda x, p: x[1:],
        sample_time=sample_time,
        parameters={"heating": heating, "cooling": cooling},
    )
    return Process(model, steps=[either_sign(random, 2, 5)], loads=[4.0], drifting="coolant.gain")


def magnetic_levitation(random: Generator) -> Process:
    """A ball under a magnet. The gap is in millimetres."""
    sample_time = 0.001
    gap = random.uniform(12, 20)
    model = Model(
        states=[State("gap", "v", initial=gap, min=1), State("v", "9810*(1 - (pull*current/gap)^2)")],
        inputs=[Input("current", nominal=1, min=0, max=3, lag=0.001, scale=0.2)],
        outputs=[Output("gap", delay=dead_time(random, sample_time, 1), scale=2)],
        rates=lambda x, u, p: [x[1], 1000 * GRAVITY * (1 - (p["pull"] * u[0] / x[0]) ** 2)],
        values=lambda x, p: x[:1],
        sample_time=sample_time,
        parameters={"pull": gap},
    )
    return Process(model, steps=[either_sign(random, 1, 2.5)], loads=[0.05], drifting="current.gain")


def unstable_pair(random: Generator) -> Process:
    """An unstable loop beside a stable one."""
    elements = [
        Element(0, 0, [1.0], [random.uniform(1.5, 3), -1]),
        Element(0, 1, [either_sign(random, 0.1, 0.4)], [1.5, 1]),
        Element(1, 0, [either_sign(random, 0.1, 0.4)], [2.0, 1]),
        Element(1, 1, [1.0], [random.uniform(0.8, 2), 1]),
    ]
    return two_loops(random, elements, sample_time=0.05)


# Integrating plants.


def position_servo(random: Generator) -> Process:
    poles = [random.uniform(0.05, 0.2), 1, 0]
    return single_loop([random.uniform(2, 5)], poles, 0.02, dead_time(random, 0.02, 4), load=0.5)


def boiler_drum(random: Generator) -> Process:
    """Its level shrinks before it rises."""
    zero = np.array([-random.uniform(2, 6), 1])
    poles = [random.uniform(3, 8), 1, 0]
    return single_loop(random.uniform(0.03, 0.08) * zero, poles, 2.0, dead_time(random, 2.0, 2), load=0.4)


def surge_drum(random: Generator) -> Process:
    """A lying cylinder of radius 1, with a steady feed and a pump at its outlet."""
    sample_time = 0.25
    model = Model(
        states=[State("h", "(1 - pump)/(2*length*sqrt(h*(2 - h)))", initial=1, min=0.02, max=1.98)],
        inputs=[Input("pump", nominal=1, min=0, max=2.5, lag=0.4, scale=0.5)],
        outputs=[Output("level", "h", delay=dead_time(random, sample_time, 4), scale=0.5)],
        rates=lambda x, u, p: [(1 - u[0]) / (2 * p["length"] * root(x[0] * (2 - x[0])))],
        values=lambda x, p: x,
        sample_time=sample_time,
        parameters={"length": random.uniform(2, 4)},
    )
    return Process(model, steps=[either_sign(random, 0.4, 0.7)], loads=[0.25], drifting="length")


def ball_and_beam(random: Generator) -> Process:
    sample_time = 0.04
    model = Model(
        states=[State("x", "v"), State("v", "pull*sin(tilt) - drag*v")],
        inputs=[Input("tilt", min=-0.3, max=0.3, lag=random.uniform(0.04, 0.1), scale=0.1)],
        outputs=[Output("x", delay=dead_time(random, sample_time, 1), scale=0.1)],
        rates=lambda x, u, p: [x[1], p["pull"] * np.sin(u[0]) - p["drag"] * x[1]],
        values=lambda x, p: x[:1],
        sample_time=sample_time,
        parameters={"pull": 7, "drag": random.uniform(0, 0.5)},
    )
    return Process(model, steps=[random.uniform(0.1, 0.2)], loads=[0.02], drifting="pull")


def level_and_temperature(random: Generator) -> Process:
    """The flow that fills a vessel also cools it."""
    elements = [
        Element(0, 0, [random.uniform(0.05, 0.15)], [2, 1, 0]),
        Element(1, 0, [-random.uniform(0.3, 0.9)], [12, 1]),
        Element(1, 1, [1.0], np.polymul([random.uniform(10, 20), 1], [2, 1])),
    ]
    return two_loops(random, elements, sample_time=1.0)
