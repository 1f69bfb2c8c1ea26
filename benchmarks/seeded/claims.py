"""The verdict's sentences and a result's figures, where a simulation or a closed form can contradict them."""

import re
from collections.abc import Iterator, Mapping
from enum import Enum

import numpy as np

from benchmarks.seeded.checker import BORDERLINE, Checker
from benchmarks.seeded.model import UNCERTAIN_SAMPLES, Event, Model, Scenario
from benchmarks.seeded.outcomes import Outcome
from benchmarks.seeded.simulation import Task
from benchmarks.seeded.variants import MODEL, covered, grid, middles
from tuner import Candidate, Result

ALL_SAMPLED = re.compile(r"(?<!not )(stable|settles) on all [\d,]+ sampled plants", re.IGNORECASE)
EITHER_WAY = re.compile(r"either way", re.IGNORECASE)
ONE_WAY = re.compile(r"\b(one way|only|upwards?|downwards?|not tried in)\b", re.IGNORECASE)
NO_CONTROLLER = re.compile(r"no controller", re.IGNORECASE)
PERCENTAGE = re.compile(r"(\d+(?:\.\d+)?)\s?%")
COUNT = re.compile(r"(\d+) of (?:the )?(\d+)")
SAMPLING_ERROR = {1: 1 / UNCERTAIN_SAMPLES, 2: 0.2}
"""By the number of uncertain parameters: how far a share of the sampled plants may be from that of the ranges."""

Outcomes = Mapping[Task, Outcome]


class Claim(Enum):
    ALL_SAMPLED = "on all sampled plants"
    FAILED_FRACTION = "failed_fraction"
    EITHER_WAY = "either way"
    NO_CONTROLLER = "no controller"


Checked = tuple[Claim, str | None]
"""A claim, and what contradicts it, if anything."""


def sentences(result: Result) -> list[str]:
    verdict = result.document["verdict"]
    return [verdict["headline"], *verdict["reasons"], *verdict["risks"], *verdict["checks"]]


def said_of(result: Result, candidate: Candidate, phrase: re.Pattern[str]) -> list[str]:
    """A sentence is about the design whose name opens it, and otherwise about the recommended one."""

    def subject(sentence: str) -> str | None:
        opening = re.split(r"[\s:,']", sentence)[0]
        return opening if any(opening == other.name for other in result) else result.document["verdict"]["recommended"]

    return [text for text in sentences(result) if phrase.search(text) and subject(text) == candidate.name]


def tells_of_hopeless_plants(result: Result) -> bool:
    return any(NO_CONTROLLER.search(risk) for risk in result.document["verdict"]["risks"][:1])


def about_sampled_plants(result: Result, candidate: Candidate, checker: Checker, outcomes: Outcomes) -> list[Checked]:
    """The share that fails is at least that between failing plants of the grid, and none lie between settling ones."""
    plant = checker.plant
    if not plant.ranges:
        return []
    fails = [any(outcomes[task].is_bad for task in tasks) for tasks in checker.on_grid]
    settles = [all(outcomes[task] is Outcome.SETTLES for task in tasks) for tasks in checker.on_grid]
    least, most = covered(plant, fails), 1 - covered(plant, settles)
    error = SAMPLING_ERROR[len(plant.ranges)]
    truth = f"it goes wrong on {least:.0%} to {most:.0%} of the ranges"
    checked: list[Checked] = [
        (Claim.ALL_SAMPLED, f"{truth}: {sentence}" if least > error else None)
        for sentence in said_of(result, candidate, ALL_SAMPLED)
    ]
    share = (candidate.record["uncertainty"] or {}).get("failed_fraction")
    if share is not None:
        agrees = least - error <= share <= most + error
        checked.append((Claim.FAILED_FRACTION, None if agrees else f"{truth}, not {share:.0%}"))
    return checked


def stress_tasks(result: Result, candidate: Candidate, model: Model) -> list[Task]:
    """If the verdict says "either way": each step and load, at the largest size from which it is said to recover."""
    tasks = []
    for stress in candidate.record["stress"] if said_of(result, candidate, EITHER_WAY) else ():
        if stress["recovers"]:
            sizes = {name: stress["recovers"] * size for name, size in stress["sizes"].items()}
            name = f"a {stress['kind']} of {', '.join(f'{size:.3g}' for size in sizes.values())}"
            tasks.append(Task(model, MODEL, Scenario(name, 0, [Event(0, **{stress["kind"]: sizes})], "stress")))
    return tasks


def about_stress(result: Result, candidate: Candidate, outcomes: Outcomes) -> Iterator[Checked]:
    for sentence in said_of(result, candidate, EITHER_WAY):
        kinds = [kind for kind in ("step", "load") if kind in sentence] or ["step", "load"]
        objections = [
            f"it {outcome.value} after {task.scenario.name}"
            for task, outcome in outcomes.items()
            if task.scenario.use == "stress" and outcome.is_bad and task.scenario.name.split()[1] in kinds
        ]
        if not ONE_WAY.search(sentence):
            untried = [item for item in candidate.record["stress"] if item["kind"] in kinds and not item["tried"]]
            objections += [f"the {item['kind']} {item['sizes']} was never tried" for item in untried]
        yield Claim.EITHER_WAY, f"{objections[0]}: {sentence}" if objections else None


def shares_in(sentence: str) -> list[float]:
    percentages = [float(number) / 100 for number in PERCENTAGE.findall(sentence)]
    return percentages + [int(part) / int(whole) for part, whole in COUNT.findall(sentence) if int(whole)]


def about_hopeless_plants(result: Result, checker: Checker) -> Iterator[Checked]:
    """A sentence may have other percentages too, so it is enough that one of them is the true share."""
    plant = checker.plant
    for sentence in filter(NO_CONTROLLER.search, sentences(result)):
        objection = None
        if checker.least_reserve(checker.tasks) >= BORDERLINE:
            objection = "every plant could be held"
        elif len(plant.ranges) == 1 and "plants" in sentence and (shares := shares_in(sentence)):
            spread = [checker.tuning_tasks(variant) for variant in grid(plant, middles(UNCERTAIN_SAMPLES))]
            reserves = np.array([checker.least_reserve(tasks) for tasks in spread])
            least, most = np.mean(reserves < -BORDERLINE), np.mean(reserves < BORDERLINE)
            if "at least" in sentence.lower():
                least = 0.0
            if not any(least - SAMPLING_ERROR[1] <= share <= most + SAMPLING_ERROR[1] for share in shares):
                objection = f"the share is {least:.0%} to {most:.0%}"
        yield Claim.NO_CONTROLLER, objection and f"{objection}: {sentence}"
