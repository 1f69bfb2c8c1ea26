"""A finished run that holds every example of a controller."""

import json
from dataclasses import replace
from functools import cache
from types import SimpleNamespace

import pytest
from examples import EXAMPLES, STUDY, simulate
from exported import PLAYERS
from studies import run

import tuner
from tuner.export import export, save
from tuner.judge.candidate import summarise
from tuner.judge.status import check

CONTROLLERS = EXAMPLES | {"narrow": replace(EXAMPLES["fuzzy-integral"], gu=[0.5, 0.5])}


@pytest.fixture(scope="session")
def bench(tmp_path_factory):
    folder = tmp_path_factory.mktemp("run")
    problem = tuner.load_study(STUDY)._problem
    document = run(STUDY, {"kind": "fixed", "loops": [{"output": "a", "input": "p", "kc": 1}]}).document
    records = [summarise(problem, c, check(problem, c), name, "fixed").to_json() for name, c in CONTROLLERS.items()]
    verdict = document["verdict"] | {"recommended": None, "current": None, "best_pid": None}
    stored = document | {"candidates": records, "verdict": verdict}
    # The second scenario starts cold, and so would all code. One copy of the run has it start at rest.
    at_rest = stored["study"] | {"scenario": [each | {"initial": {}} for each in stored["study"]["scenario"]]}
    runs = [folder, folder / "cold"]
    for run_folder, study in zip(runs, (at_rest, stored["study"]), strict=True):
        run_folder.mkdir(exist_ok=True)
        (run_folder / "results.json").write_text(json.dumps(stored | {"study": study}), encoding="utf-8")

    @cache
    def exported(name, language, cold=False):
        save(export(runs[cold], name, language, name="loop").files, runs[cold] / name)
        return runs[cold] / name

    @cache
    def built(name, language, cold):
        return PLAYERS[language](exported(name, language, cold))

    def player(name, language, cold=False):
        return built(name, language, cold)

    @cache
    def simulated(name, scenario=0):
        return simulate(problem, CONTROLLERS[name], scenario)

    return SimpleNamespace(folder=folder, exported=exported, player=player, simulated=simulated)
