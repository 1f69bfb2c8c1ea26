"""The operations of a law that the shipped types do not use, in the kernel, the linear form and exported code."""

from dataclasses import dataclass
from typing import Annotated
from unittest.mock import patch

import numpy as np
import pytest
from examples import HIGH, LOW, MOVE, STUDY, U0, T, simulate
from exported import PLAYERS

import tuner
from tuner.arrays import Floats
from tuner.controllers import TYPES, Controller, Gain
from tuner.controllers.law import if_less, maximum, minimum, sign
from tuner.export import export, save
from tuner.strategies import STRATEGIES
from tuner.strategies.base import Design, Paired, Strategy


@dataclass(frozen=True, eq=False)
class Assorted(Controller):
    k: Annotated[Floats, Gain("NU NY")]
    mix: Annotated[Floats, Gain("NY NY")]
    band: Annotated[Floats, Gain("NY")]
    unused: Annotated[Floats, Gain("NY")]

    type = "assorted"
    family = "pid"

    def define(self, law):
        law.gain("unused")
        band = law.gain("band")
        swap = law.indices("swap", "NY", "", (1, 0))
        state = law.memory("step", law.r.axis, "its name is that of a method of the exported class")
        e = law.step("double", law.r - law.y)
        outside = law.step("Double", sign(e) * maximum(abs(e) - band, 0), "Structured Text ignores case.")
        law.set(state, law.gain("mix") @ state + 0.1 * state[swap] - -minimum(e, 1) / 4)
        law.send(law.gain("k") @ (if_less(e, -band, 2 * e + band, e) + outside - (state - e / (1 + e * e))))


@dataclass(frozen=True, eq=False)
class Proportional(Controller):
    k: Annotated[Floats, Gain("NU NY")]

    type = "proportional"
    family = "pid"

    def define(self, law):
        law.send(law.gain("k") @ (law.r - law.y))


ASSORTED = Assorted([[0.5, 0.1], [0.0, 0.4]], [[0.3, 0.2], [-0.2, 0.4]], [0.5, 0.3], [1, 1])


def test_the_kernel_runs_the_steps_as_written():
    (_, *rows), sent = simulate(tuner.load_study(STUDY)._problem, ASSORTED)
    state = np.zeros(2)
    u = U0
    for (_, r, y, _), simulated in zip(rows, sent, strict=True):
        e = r - y
        outside = np.sign(e) * np.maximum(abs(e) - ASSORTED.band, 0)
        state = ASSORTED.mix @ state + 0.1 * state[::-1] + np.minimum(e, 1) / 4
        shaped = np.where(e < -ASSORTED.band, 2 * e + ASSORTED.band, e) + outside - state + e / (1 + e * e)
        u = np.clip(U0 + ASSORTED.k @ shaped, np.maximum(LOW, u - MOVE), np.minimum(HIGH, u + MOVE))
        np.testing.assert_allclose(simulated, u, rtol=0, atol=1e-12)


def test_the_linear_form_has_the_slopes_at_rest():
    z = np.exp(0.3j)
    to_state = z / 4 * np.linalg.inv(z * np.eye(2) - ASSORTED.mix - 0.1 * np.eye(2)[::-1])
    from_e = ASSORTED.k @ (2 * np.eye(2) - to_state)
    np.testing.assert_allclose(ASSORTED.batched().linear(T).item(0).at(z), np.hstack([from_e, -from_e]))


@pytest.mark.parametrize("controller", [ASSORTED, Proportional(np.eye(2))], ids=lambda controller: controller.type)
def test_exported_code_runs_the_same_steps(controller, tmp_path):
    strategy = Strategy("An example", "pid", Paired, lambda *_: iter([Design(controller)]))
    with patch.dict(STRATEGIES, example=strategy), patch.dict(TYPES, {controller.type: type(controller)}):
        study = tuner.load_study(STUDY, strategy=[{"kind": "example"}])
        tuner.run(study, workers=1).save(tmp_path)
        for language in PLAYERS:
            save(export(tmp_path, "example", language, name="loop").files, tmp_path)
    # Structured Text has its start built in: that of the scenario that starts away from rest.
    rows, expected = simulate(study._problem, controller, scenario=1)
    for language in PLAYERS:
        np.testing.assert_allclose(PLAYERS[language](tmp_path)(rows)[0], expected, rtol=0, atol=1e-9)


@pytest.mark.parametrize(
    ("define", "words"),
    [
        (lambda self, law: None, "must call law.send"),
        (lambda self, law: law.send(law.r), "shapes"),
        (lambda self, law: law.gain("k") @ law.last, "columns"),
        (lambda self, law: 2 * law.gain("k") @ law.r, "scale the product"),
        (lambda self, law: law.set(law.r, 0), "only a memory or a step"),
    ],
)
def test_a_slip_in_a_law_is_named(define, words):
    slipped = type("Slipped", (Proportional,), {"define": define})(np.ones((3, 2)))
    with pytest.raises(TypeError, match=words):
        slipped.batched().gains(T)
