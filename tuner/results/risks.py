"""What could go wrong with one design, or with the study as a whole, and what was checked and found sound."""

from collections.abc import Iterator
from math import inf
from typing import NamedTuple

from tuner.assessment.stress import FACTORS
from tuner.results.document import Record
from tuner.text import listed, percentage, quantity

_LARGE_OVERSHOOT = 25.0
"""In per cent."""
_LARGE_KICK = 5.0
"""Times the lasting move of the input."""
_MOVING_GAIN = 2.0
"""A plant whose gain moves by this factor over the tuning scenarios makes fixed gains a compromise."""
_MOST_NAMED = 4
_FITTED = "A linear model fitted to "
"""How the assumptions of a study from `tuner identify` begin. Before `plant.warnings`, the fit's warnings followed."""


class Finding(NamedTuple):
    risky: bool
    text: str


def _unit(study: Record, table: str, name: str) -> str:
    return str(study["plant"][table][name]["unit"])


def _tuning_runs(record: Record) -> dict[str, Record]:
    return {name: run for name, run in record["scenarios"].items() if run["use"] == "tune"} or record["scenarios"]


def move_words(stress: Record, factor: float, study: Record) -> str:
    """As in "a step of 2 cm in h1"."""
    table, link = ("outputs", "in") if stress["kind"] == "step" else ("inputs", "on")
    sizes = stress["sizes"].items()
    parts = (f"{quantity(factor * size, _unit(study, table, name), 3)} {link} {name}" for name, size in sizes)
    return f"a {stress['kind']} of {listed(parts)}"


def first_failure(record: Record) -> float:
    """The smallest factor on a tuning step or load from which the design does not recover; inf if there is none."""
    return min((stress["fails"] or inf for stress in record["stress"] or []), default=inf)


def stress_failures(record: Record, study: Record) -> Iterator[str]:
    """The smallest step, and the smallest load, from which it does not recover. Each sentence lacks its subject."""
    for kind in ("step", "load"):
        failures = [stress for stress in record["stress"] or [] if stress["kind"] == kind and stress["fails"]]
        if failures:
            stress = min(failures, key=lambda stress: stress["fails"])
            factor = f"{stress['fails']:g} times the tuning {kind}{', reversed' if stress['reversed'] else ''}"
            text = f"does not recover from {move_words(stress, stress['fails'], study)} ({factor}): "
            text += f"the loop {stress['how']}."
            if stress["recovers"]:
                text += f" It recovers from {move_words(stress, stress['recovers'], study)}."
            yield text


def recoveries(record: Record, study: Record) -> Iterator[Finding]:
    parts = []
    for kind in ("step", "load"):
        tests = [stress for stress in record["stress"] or [] if stress["kind"] == kind]
        factors = [stress["recovers"] for stress in tests if stress["tried"]]
        if factors and not any(stress["fails"] for stress in tests):
            span = f"{min(factors):g} to {max(factors):g}" if min(factors) < max(factors) else f"{factors[0]:g}"
            parts.append(f"{span} times the tuning {kind}s")
    if parts:
        reach = "either way"
        if any(stress["tried"] < FACTORS[-1] for stress in record["stress"]):
            reach = "either way and as far as the actuators could follow"
        text = f"In the stress test, {reach}, it recovers from {listed(parts)}"
        if all(item[key] is None for item in study["plant"]["inputs"].values() for key in ("min", "max", "rate_limit")):
            text += "; but no input has a limit, so windup was not tried"
        yield Finding(False, f"{text}.")


def _steps(record: Record, study: Record) -> Iterator[Finding]:
    runs = _tuning_runs(record)
    overshoots = [
        (size, output, name) for name, run in runs.items() for output, size in run["overshoot"].items() if size
    ]
    size, output, scenario = max(overshoots, default=(0.0, "", ""))
    if size > _LARGE_OVERSHOOT and study["limits"]["overshoot"] is None:
        text = f"It overshoots: {output} by {size:.0f} % of its step in {scenario}. `limits.overshoot` would cap that."
        yield Finding(True, text)
    kick = max((run["kick"] for run in runs.values() if run["kick"]), key=lambda kick: kick["ratio"], default=None)
    if kick and kick["ratio"] > _LARGE_KICK:
        peak = quantity(kick["peak"], _unit(study, "inputs", kick["input"]), 3)
        yield Finding(
            True,
            f"A set-point step kicks {kick['input']} by {peak}, {quantity(kick['ratio'], digits=2)} times the move "
            "that the step needs in the end. If the actuator should not take that, set its `rate_limit`, or "
            "`limits.movement`.",
        )
    unsettled = [
        f"{output} in {name}"
        for name, run in runs.items()
        for output, size in run["overshoot"].items()
        if size is not None and run["settling_time"][output] is None and not (run["warnings"] or run["noise"])
    ]
    if unsettled:
        yield Finding(False, f"A step has not settled to 2 % when its time is up: {listed(unsettled[:_MOST_NAMED])}.")


def _moving_gain(record: Record) -> Iterator[Finding]:
    spread = record["gain_spread"]
    if spread and spread["ratio"] > _MOVING_GAIN:
        text = f"The plant's gain {spread['highest']} is {quantity(spread['ratio'], digits=2)} times that "
        text += spread["lowest"]
        if slow := [name for name, run in _tuning_runs(record).items() if run["unfinished"]]:
            yield Finding(
                True,
                f"Fixed gains are too slow for this run ({listed(slow)}). {text}, and gains that are safe at the one "
                "crawl at the other. Schedule the gains, or make the measurement or the actuator linear.",
            )
        else:
            yield Finding(False, f"{text}, so any fixed gains are a compromise.")


def _robustness(record: Record, limits: Record) -> Iterator[Finding]:
    ms_range, ms_worst = (inf if record[key] is None else record[key] for key in ("ms_range", "ms_worst"))
    if ms_worst == inf:
        yield Finding(True, f"The limits were held at the start alone, and it is {record['worst_case']}.")
    elif ms_worst > limits["ms_worst"] or ms_range > 1.05 * limits["ms"]:
        steady = max((place for place in record["places"] if place["kind"] in ("start", "tuning")), key=_height)
        ms, place = (ms_worst, record["worst_case"]) if ms_worst > limits["ms_worst"] else (ms_range, steady["place"])
        yield Finding(True, f"The limits were held at the start alone, and its Ms is {ms:.3g} {place}.")
    else:
        yield Finding(False, f"Its worst Ms is {ms_worst:.3g}, {record['worst_case']}.")
    spread = record["uncertainty"]
    if spread and spread["unstable_fraction"] > 0:
        share = percentage(spread["unstable_fraction"])
        yield Finding(True, f"It is unstable on {share} of the {spread['samples']} sampled plants.")
    if record["ms_input"] > max(1.5 * record["ms"], 2.5):
        yield Finding(
            True,
            f"Its sensitivity peak at the plant input is {record['ms_input']:.3g}, so errors in the actuators' "
            "gains matter more than its Ms suggests.",
        )
    if record["unstable_alone"]:
        yield Finding(
            True, "The controller is unstable by itself: if a sensor fails, it drives the inputs to their limits."
        )
    if record["estimated"]:
        yield Finding(
            False, "Its Ms and noise gain are estimates from the slopes of its surface; see its simulated margins."
        )


def _height(place: Record) -> float:
    return float(place["ms"])


def _unlimited_moves(record: Record, study: Record) -> Iterator[Finding]:
    for name, item in study["plant"]["inputs"].items():
        peak = max(run["peak"][name] or 0.0 for run in record["scenarios"].values())
        # A scale of 1 is the default, and says nothing of what the actuator can do.
        if item["min"] is None and item["max"] is None and item["scale"] != 1 and peak > 2 * item["scale"]:
            move = quantity(peak, item["unit"], 3)
            text = f"It moves {name} by {move}, far beyond its scale, and nothing limits that; set min and max."
            yield Finding(True, text)


def design_findings(record: Record, document: Record) -> Iterator[Finding]:
    """Of a design that is ok, whatever its rank. The gravest come first."""
    study = document["study"]
    yield from (Finding(True, f"It {failure}") for failure in stress_failures(record, study))
    yield from _moving_gain(record)
    for name, run in record["scenarios"].items():
        yield from (Finding(True, f"In {name}: {warning}") for warning in run["warnings"])
    yield from _robustness(record, document["limits"])
    yield from (Finding(True, caution) for caution in record["cautions"])
    yield from recoveries(record, study)
    yield from _steps(record, study)
    yield from _unlimited_moves(record, study)


def _model_warnings(plant: Record) -> list[str]:
    assumptions = plant["assumptions"]
    fitted = not plant["warnings"] and assumptions and assumptions[0].startswith(_FITTED)
    return list(assumptions[1:] if fitted else plant["warnings"])


def study_risks(candidates: list[Record], study: Record) -> Iterator[str]:
    """Those that no choice of design removes. `candidates` are ranked."""
    for warning in _model_warnings(study["plant"]):
        yield f"About the model: {warning}"
    left_out: list[Record] = next((record["left_out"] for record in candidates if record["controller"]), [])
    for point in left_out[:_MOST_NAMED]:
        yield (
            f"Scenario {point['scenario']} asks for a steady state {point['place']}, but {point['why']}, so no limit "
            "was checked there."
        )
    if len(left_out) > _MOST_NAMED:
        yield "More steady states were left out in the same way; the report lists them."
    for record in candidates:
        if record["status"] == "failed":
            yield f"The strategy {record['name']} failed, so it is missing from the comparison. {record['reason']}"
