import logging

import numpy as np
import optuna
import pytest

from tuner.document import Trial
from tuner.results.journal import journal_files
from tuner.search.optimisers import OptunaStudy


def study(population=32):
    return OptunaStudy(["a", "b", "c"], np.full(3, -24.0), np.full(3, 24.0), population, seed=0)


def journal():
    trials = {"simc": [Trial(settings={"kc": 1.0}, cost=2.0, excess=0.0)]}
    return list(journal_files(trials))


@pytest.fixture
def logger():
    logger = logging.getLogger("optuna")
    level = logger.level
    yield logger
    logger.setLevel(level)


def test_no_argument_that_optuna_6_removes_is_given(monkeypatch):
    sampler = optuna.samplers.CmaEsSampler
    monkeypatch.setattr(optuna.samplers, "CmaEsSampler", lambda *, popsize, seed: sampler(popsize=popsize, seed=seed))
    assert study().ask().shape == (32, 3)


def test_the_first_generation_lies_about_a_step_from_the_start():
    quartiles = np.quantile(study(population=400).ask(), [0.25, 0.5, 0.75])
    assert quartiles == pytest.approx([-0.674, 0, 0.674], abs=0.1)


def test_a_minimum_six_steps_away_is_found():
    search, target = study(), np.array([6.0, -1.0, 0.0])
    for _ in range(10):
        distances = np.linalg.norm(search.ask() - target, axis=1)
        search.tell(distances)
    assert distances.min() < 0.5  # A search held to three steps from the start would be 3 away.


@pytest.mark.parametrize("level", [logging.NOTSET, logging.DEBUG, logging.INFO, logging.ERROR])
@pytest.mark.parametrize("use", [study, journal])
def test_the_callers_log_is_left_alone(use, level, logger, caplog, monkeypatch):
    monkeypatch.setattr(logger, "handlers", [caplog.handler])
    logger.setLevel(level)
    use()
    assert logger.level == level
    assert caplog.messages == []
