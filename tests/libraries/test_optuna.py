import logging
from types import SimpleNamespace

import numpy as np
import optuna
import pytest
from studies import run, single

import tuner
from tuner.judge.document import Trial
from tuner.runs.results.journal import journal_files
from tuner.strategies.search import search as searching
from tuner.strategies.search.knobs import Knob, Space
from tuner.strategies.search.optimisers import OptunaStudy
from tuner.strategies.search.samplers import Sampling

PLANT = single("2*exp(-s)/((5*s + 1)*(s + 1))", sample_time=0.5)
PI = {"kind": "optimal-pid", "terms": "pi"}


def study(population=32):
    space = Space({name: Knob(1.0) for name in "abc"})
    made = OptunaStudy(space, Sampling().sampler(population, 0), population, np.zeros(3), 1e9, 1.0, evolves=True)
    made.allowed = 10 * population
    return made


def journal():
    trials = {"simc": [Trial(settings={"kc": 1.0}, cost=2.0, excess=0.0)]}
    return list(journal_files(trials))


def opened(result, folder):
    """The journal's studies, by name."""
    ((name, text),) = journal_files(result._run.trials)
    (folder / name).write_text(text, encoding="utf-8")
    path = str(folder / name)
    backend = optuna.storages.journal.JournalFileBackend(path, optuna.storages.journal.JournalFileOpenLock(path))
    storage = optuna.storages.JournalStorage(backend)
    return {name: optuna.load_study(study_name=name, storage=storage) for name in optuna.get_all_study_names(storage)}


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


@pytest.mark.parametrize("kind", ["fuzzy-pi", "fuzzy-pid", "fuzzy-supervised-pid"])
def test_a_fuzzy_design_is_the_best_of_optunas_trials(kind, tmp_path):
    result = run(PLANT if kind == "fuzzy-pi" else PLANT | {"search": {"trials": 150}}, {"kind": kind})
    design, journalled = result[kind], opened(result, tmp_path)[kind]
    controller = design.record["controller"]
    assert (design.status, controller["inference"]) == ("ok", "exact")
    assert len(journalled.trials) == design.record["search"]["evaluations"]
    assert journalled.best_value == pytest.approx(design.cost, rel=2e-4)
    parameters = dict(journalled.best_params)
    assert parameters.pop("form", None) == controller.get("form")
    assert parameters == {f"{name}.y": value[0] for name, value in design.controller.factors.items()}
    if kind != "fuzzy-supervised-pid":  # That one starts as a tuned PID, which it may not beat.
        assert journalled.best_trial.number > 0


def test_a_fuzzy_search_looks_further_where_the_limits_leave_little_room():
    barely_possible = single("exp(-0.2*s)/(s - 1)", sample_time=0.1, duration=100)
    assert run(barely_possible, {"kind": "fuzzy-pid"})["fuzzy-pid"].status == "ok"


def test_a_trial_that_fails_the_exact_check_is_not_the_best(tmp_path, monkeypatch):
    """Here the check has a lower limit on Ms than the screen, so it refutes what the search prefers."""
    strict = tuner.load_study(PLANT, limits={"ms": 1.69})._problem
    check = searching.check
    monkeypatch.setattr(searching, "check", lambda _, controller: check(strict, controller))
    result = run(PLANT | {"search": {"trials": 200}, "limits": {"ms": 1.7}}, PI)
    journalled = opened(result, tmp_path)["optimal-pid"]
    assert result.best.ms <= 1.69
    assert journalled.best_value == pytest.approx(result.best.cost, rel=2e-4)
    assert len(journalled.trials) == 200


@pytest.mark.parametrize(
    ("name", "sampler"),
    [("tpe", "TPE"), ("CMA-ES", "CmaEs"), ("RandomSampler", "Random"), ("qmc", "QMC"), ("nsga2", "NSGAII")],
)
def test_a_named_sampler_makes_the_trials_asked_for(name, sampler, tmp_path):
    result = run(PLANT | {"search": {"sampler": name, "trials": 75}}, PI)
    design, journalled = result.best, opened(result, tmp_path)["optimal-pid"]
    assert design.record["search"]["sampler"] == f"{sampler}Sampler"
    assert len(journalled.trials) == 75
    assert journalled.best_params == {f"{knob}.y": value[0] for knob, value in design.record["design"]["knobs"].items()}
    assert 0.998 < design.cost / run(PLANT, PI).best.cost < 1.25


@pytest.mark.parametrize("kind", ["simc", "lqi", "lmi-pole-placement", "fuzzy-pi"])
def test_any_strategy_takes_a_sampler_and_repeats_itself(kind, tmp_path):
    tables = PLANT | {"search": {"sampler": "random", "trials": 21}}
    result = run(tables, {"kind": kind})
    journalled = opened(result, tmp_path)[kind]
    assert len(journalled.trials) == 21
    assert journalled.best_value == pytest.approx(result[kind].cost, rel=2e-4)
    assert run(tables, {"kind": kind})[kind].record == result[kind].record


class Corner(optuna.samplers.RandomSampler):
    """It always lowers the gain by half a step, and leaves the rest."""

    def sample_independent(self, study, trial, name, distribution):
        return -0.5 if name == "kc.y" else 0.0


def test_a_sampler_object_proposes_every_trial_after_the_start(tmp_path):
    result = tuner.run(tuner.load_study(PLANT, strategy=[PI], search={"trials": 9}), workers=1, sampler=Corner())
    start, *others = (trial.params for trial in opened(result, tmp_path)["optimal-pid"].trials)
    assert others == [pytest.approx(start | {"kc.y": start["kc.y"] * np.exp(-0.25)})] * 8


def test_a_checkpoint_serves_only_the_sampler_that_made_it(tmp_path):
    tables = tuner.load_study(PLANT, strategy=[PI, {"kind": "simc"}], search={"trials": 30})

    def tuned(sampler, workers=1, **options):
        done = []
        result = tuner.run(
            tables, workers=workers, sampler=sampler, progress=lambda *now: done.append(now[0]), **options
        )
        return done[0], [candidate.cost for candidate in result]

    sampler = optuna.samplers.TPESampler(seed=1)
    _, costs = tuned(sampler, workers=2, checkpoints=tmp_path)
    assert tuned(sampler) == (0, costs)
    assert tuned(optuna.samplers.TPESampler(seed=1), checkpoints=tmp_path, resume=True) == (2, costs)
    resumed, others = tuned(optuna.samplers.TPESampler(seed=2), checkpoints=tmp_path, resume=True)
    assert resumed == 0
    assert others != costs


@pytest.mark.parametrize(
    ("table", "words"),
    [({"sampler": "tpee"}, "search.sampler.*'tpe'"), ({"trials": 0}, "search.trials"), ({"sampler": 3}, "give a name")],
)
def test_a_bad_search_table_is_refused(table, words):
    with pytest.raises(tuner.InputError, match=words):
        tuner.load_study(PLANT, search=table)


@pytest.mark.parametrize("sampler", ["tpe", optuna.samplers.TPESampler])
def test_only_a_sampler_object_is_taken_for_one(sampler):
    with pytest.raises(tuner.InputError, match="must be a sampler object"):
        tuner.run(tuner.load_study(PLANT), sampler=sampler)


def test_optuna_reads_back_every_trial_and_can_add_its_own(tmp_path):
    trials = [
        Trial(settings={"kc": 1.5, "b": -0.5, "form": "series"}, cost=2.0, excess=0.0),
        Trial(settings={"kc": 0.25, "b": 1.0, "form": "parallel"}, cost=1.0, excess=0.5),
        Trial(settings={"kc": 3.0}, cost=np.inf, excess=np.inf),
        Trial(settings={"kc": 7.0}, cost=4.0, excess=0.0, search=1),
    ]
    studies = opened(SimpleNamespace(_run=SimpleNamespace(trials={"pi é": trials})), tmp_path)
    read = [*studies["pi é"].trials, *studies["pi é/other-1"].trials]
    assert [trial.params for trial in read] == [trial.settings for trial in trials]
    assert [(trial.state.name, trial.value, trial.user_attrs["excess"]) for trial in read] == [
        ("COMPLETE", 2.0, 0.0),
        ("PRUNED", 1.0, 0.5),
        ("PRUNED", None, None),
        ("COMPLETE", 4.0, 0.0),
    ]
    assert read[0].distributions == {
        "kc": optuna.distributions.FloatDistribution(0.25, 3.0, log=True),
        "b": optuna.distributions.FloatDistribution(-0.5, 1.0),
        "form": optuna.distributions.CategoricalDistribution(["parallel", "series"]),
    }
    assert studies["pi é"].best_value == 2.0
    studies["pi é"].optimize(lambda trial: trial.suggest_float("kc", 0.25, 0.3, log=True), n_trials=1)
    assert studies["pi é"].best_trial.number == 3
