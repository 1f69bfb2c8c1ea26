"""A controller with a long memory, whose unstable poles the screen cannot count on its coarse grid."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated

import numpy as np
import pytest
from studies import run, single

from tuner.arrays import Floats
from tuner.controllers import PID, TYPES, Controller, Gain
from tuner.controllers.law import integrate, trapezoid
from tuner.search import Knob
from tuner.strategies import STRATEGIES
from tuner.strategies.base import Design, Paired, Strategy

CASE = Path(__file__).parents[1] / "safety" / "cases" / "long-dead-time.toml"
DELAY, POLE = 40, np.exp(-0.25 / 2)


@dataclass(frozen=True, eq=False)
class SmithPredictor(Controller):
    kp: Annotated[Floats, Gain("NU NY", "Proportional gains.")]
    ki: Annotated[Floats, Gain("NU NY", "Integral gains.")]
    a: Annotated[Floats, Gain("NM NM", "The model's lag, and then its dead time.")]
    b: Annotated[Floats, Gain("NM NU")]
    c: Annotated[Floats, Gain("NY NM", "The lag's output, less the dead time's.")]

    type = "smith-predictor"
    family = "pid"

    def define(self, law):
        model = law.memory("model", law.gain("c").axes[1], "the model's states")
        integral = law.memory("integral", law.last.axis, "the integral term", start=law.last)
        law.set(model, law.step("next_model", law.gain("a") @ model + law.gain("b") @ law.last))
        e = law.step("e", law.r - law.y - law.gain("c") @ model)
        change = law.dt / 2 * (law.gain("ki") @ trapezoid(law, e))
        law.send(integrate(law, integral, law.gain("kp") @ e + integral, change))


def smith(settings):
    a, first, last = np.eye(DELAY + 1, k=-1), np.eye(DELAY + 1)[0], np.eye(DELAY + 1)[-1]
    a[0, 0] = POLE
    gains = (settings[name][:, None, None] for name in ("kp", "ki"))
    return SmithPredictor(*gains, a, (1 - POLE) * first[:, None], (first - last)[None])


def register(monkeypatch, knobs, build):
    def design(problem, options, search):
        yield Design.of(search.optimise(knobs, build, generations=12))

    monkeypatch.setitem(TYPES, SmithPredictor.type, SmithPredictor)
    monkeypatch.setitem(STRATEGIES, "own", Strategy("A strategy of the test's", "pid", Paired, design))


def test_a_smith_predictor_is_searched_and_beats_the_best_pi(monkeypatch):
    register(monkeypatch, {"kp": Knob(0.3), "ki": Knob(0.1)}, smith)
    found = run(CASE, {"kind": "own"})["own"]
    assert (found.status, found.record["notes"]) == ("ok", [])
    assert found.cost <= 22.4


@pytest.mark.parametrize(("kp", "words"), [(3.5, "kept the limits"), (50.0, "was stable")])
def test_a_search_in_which_no_candidate_passed_says_so(kp, words, monkeypatch):

    register(monkeypatch, {"kp": Knob(kp, low=kp, high=1.1 * kp)}, lambda settings: PID(settings["kp"][:, None, None]))
    found = run(single("exp(-s)/(3*s + 1)"), {"kind": "own"})["own"]
    assert found.status != "ok"
    assert f"candidates {words} in its quick check" in found.record["notes"][-1]
