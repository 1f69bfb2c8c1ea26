"""The named numbers that generated code is built on. C and Python share them, and so share their names."""

from math import exp
from typing import Any, NamedTuple

import numpy as np

from tuner.controllers import PID, FuzzyPI, StateFeedback, SupervisedPID
from tuner.controllers.fuzzy import FuzzyLoops
from tuner.export.subject import Subject


class Constant(NamedTuple):
    name: str
    """At most two words, so that no name made from a candidate's can equal it."""
    axes: str
    """The names of its axes' lengths, between spaces."""
    value: Any
    meaning: str


class Law(NamedTuple):
    template: str
    sizes: dict[str, int]
    constants: list[Constant]
    memory: list[Constant]
    """What it remembers between samples, besides its last output. Each starts at zero."""
    options: dict[str, Any]


def _memory(name: str, axes: str, meaning: str) -> Constant:
    return Constant(name, axes, None, meaning)


def _pid_memory(inputs: str, outputs: str) -> list[Constant]:
    return [
        _memory("integral", inputs, "the integral term, in the input's unit"),
        _memory("last_e", outputs, "the error a sample ago"),
        _memory("slope", outputs, "the measurement's filtered rate of change"),
    ]


def _pid(pid: PID) -> Law:
    constants = [
        Constant("KP", "NU NY", pid.kp, "Proportional gains: a row for each input, a column for each output."),
        Constant("KI", "NU NY", pid.ki, "Integral gains."),
        Constant("KD", "NU NY", pid.kd, "Derivative gains."),
        Constant("TF", "NY", pid.tf, "Time constants of the derivative's filter."),
        Constant("WEIGHT", "NY", pid.b, "Set-point weights, b."),
    ]
    return Law("pid", {}, constants, _pid_memory("NU", "NY"), {})


def _state_feedback(law: StateFeedback) -> Law:
    observed = bool(law.phi.any() or law.gamma.any())
    constants = [
        Constant("K", "NU NX", law.k, "State feedback gains."),
        Constant("KI", "NU NY", law.ki, "Integral gains."),
        Constant("FEEDFORWARD", "NU NY", law.feedforward, "Gains on the filtered set points."),
        Constant("LEAD", "NY", law.lead, "The set point passes (LEAD s + 1)/(LAG s + 1)."),
        Constant("LAG", "NY", law.lag, ""),
        Constant("CORRECTION", "NX NS", law.correction, "Observer gains." if observed else "The states' sensors."),
    ]
    memory = [
        *_pid_memory("NU", "NY")[:2],
        _memory("lagged", "NY", "the set-point filter's state"),
    ]
    if observed:
        constants += [
            Constant("PHI", "NX NX", law.phi, "The observer's model: x(k+1) = PHI x(k) + GAMMA u(k), y = SENSED x."),
            Constant("GAMMA", "NX NU", law.gamma, ""),
            Constant("SENSED", "NS NX", law.c, ""),
        ]
        memory.append(_memory("predicted", "NX", "the states expected at this sample"))
    return Law("state_feedback", {"NX": len(law.phi)}, constants, memory, {"observed": observed})


def _fuzzy(template: str, law: FuzzyLoops, own: list[Constant], memory: list[Constant], form: str = "") -> Law:
    surface, flat = law.surface, form == "proportional"
    values = surface.values[:, surface.side] if flat else surface.values
    constants = [
        Constant("READS", "LOOPS", law.loop_outputs, "The output that each loop reads."),
        Constant("DRIVES", "LOOPS", law.loop_inputs, "The input that each loop drives."),
        *own,
        Constant("LOWEST", "2", surface.low, "The ranges of the fuzzy system's arguments, from their values at rest."),
        Constant("HIGHEST", "2", surface.high, ""),
        Constant("EXTENT", "2", surface.extent, "Where the table's outermost nodes lie."),
        Constant("TABLE", "NODES " * values.ndim, values, "The fuzzy system's output, less its value at rest."),
    ]
    sizes = {"LOOPS": len(law.loop_inputs), "SIDE": surface.side, "NODES": len(values)}
    options = {"form": form, "flat": flat, "crowded": surface.crowded, "table_bytes": 8 * values.size}
    options["spare"] = [j for j in range(law.shape[0]) if j not in law.loop_inputs]
    if options["spare"]:
        memory = [*memory, _memory("parked", "NU", "where manual left an input that no loop drives, from U0")]
    return Law(template, sizes, constants, memory, options)


def _fades(law: FuzzyPI, sample_time: float) -> list[float]:
    """A sample's decay over each loop's integral time. With no integral action nothing could take an offset over."""
    pairs = zip(law.ge * law.slopes[0], law.gi * law.slopes[1], strict=True)
    return [exp(-sample_time / max(abs(kp / ki), 10 * sample_time)) if ki else 1.0 for kp, ki in pairs]


def _fuzzy_pi(law: FuzzyPI, sample_time: float) -> Law:
    constants = [
        Constant("GE", "LOOPS", law.ge, "The scaling factors."),
        Constant("GI", "LOOPS", law.gi, ""),
        Constant("GU", "LOOPS", law.gu, ""),
    ]
    integral, last_e, _ = _pid_memory("LOOPS", "LOOPS")
    memory = [last_e]
    if law.form != "incremental":
        constants.append(Constant("BIAS", "LOOPS", law.bias, "Added to U0."))
        memory.append(integral)
    if law.form == "integral":
        gains = law.gains(sample_time)
        constants += [
            Constant("KI", "LOOPS", gains["ki"] * 2 / sample_time, "The integral gain for small errors."),
            Constant("TO_ARGUMENT", "LOOPS", gains["to_second"], "From the integral term to g's second argument."),
            Constant("LEAST", "LOOPS", gains["least"], "The integral term at the ends of that argument's range."),
            Constant("MOST", "LOOPS", gains["most"], ""),
            Constant("FADE", "LOOPS", _fades(law, sample_time), "What a sample leaves of a transfer's offset."),
        ]
        memory += [
            _memory("wanted", "LOOPS", "the input a sample ago, before its limits"),
            _memory("offset", "LOOPS", "the part of a manual input that the surface could not give"),
        ]
    return _fuzzy("fuzzy_pi", law, constants, memory, law.form)


def _supervised(law: SupervisedPID) -> Law:
    meanings = {
        "kp": "The gains at rest, and the time constant of the derivative's filter.",
        "ge": "The supervisor's scaling factors, on the error and on the slope.",
        "depth_p": "How far the supervisor moves each gain.",
    }
    constants = [Constant(key.upper(), "LOOPS", getattr(law, key), meanings.get(key, "")) for key in law.axes]
    return _fuzzy("supervised_pid", law, constants, _pid_memory("LOOPS", "LOOPS"))


def law_of(subject: Subject) -> Law:
    match subject.controller:
        case PID() as pid:
            law = _pid(pid)
        case StateFeedback() as feedback:
            law = _state_feedback(feedback)
        case FuzzyPI() as fuzzy:
            law = _fuzzy_pi(fuzzy, subject.sample_time)
        case SupervisedPID() as supervised:
            law = _supervised(supervised)
        case other:
            raise NotImplementedError(f"no code for a controller of type {other.type}")
    u0, low, high, rate = np.array([(u.rest, u.low, u.high, u.rate_limit) for u in subject.inputs]).T
    shared = [
        Constant("DT", "", subject.sample_time, "The sample time."),
        Constant("U0", "NU", u0, "The operating point."),
        Constant("Y0", "NS", [sensor.rest for sensor in subject.sensors], ""),
        Constant("U_MIN", "NU", low, "The inputs' limits, and their largest moves in one sample."),
        Constant("U_MAX", "NU", high, ""),
        Constant("MAX_MOVE", "NU", rate * subject.sample_time, ""),
    ]
    sizes = {"NU": len(subject.inputs), "NY": len(subject.outputs), "NS": len(subject.sensors)}
    return law._replace(sizes=sizes | law.sizes, constants=shared + law.constants)
