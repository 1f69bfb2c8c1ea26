"""Several studies in one command, and the flags for scripts."""

import csv
import json
import os
from html.parser import HTMLParser
from pathlib import Path
from urllib.parse import unquote

import pytest
from studies import SMALL, command

from tuner.cli.batch import batch
from tuner.cli.batch.entry import Entry
from tuner.cli.batch.naming import expand, folder_names
from tuner.cli.batch.summary import Summary
from tuner.runs import jobs, processes, runner

TODAY = "kc = 0.5, ti = 10"
NO_CURRENT = SMALL.replace('name = "today"', 'name = "today"\ncurrent = false')
IMPOSSIBLE = SMALL.replace(TODAY, "kc = 50, ti = 10").replace('[[strategy]]\nkind = "simc"\n', "")


@pytest.fixture
def tuner_run(tmp_path, capsys, monkeypatch):
    """Writes the studies and runs `tuner run --json`. It gives the exit status, the JSON and standard error."""
    monkeypatch.chdir(tmp_path)

    def run(*words, **studies):
        for name, text in studies.items():
            Path(f"{name}.toml").write_text(text, encoding="utf-8")
        files = [f"{name}.toml" for name in studies]
        status, out, error = command(capsys, monkeypatch, "run", *files, *words, "--json", "--workers", 1)
        return status, json.loads(out), error

    return run


@pytest.fixture
def no_processes(monkeypatch):
    """As where the system refuses them: their tasks are then done in this process, which is also quicker."""

    def refuse(**_):
        raise OSError("no more processes")

    monkeypatch.setattr("loky.ProcessPoolExecutor", refuse)


def by_name(summary):
    return {entry["study"]: entry for entry in summary["studies"]}


def table(path="reports/summary.csv"):
    with Path(path).open(encoding="utf-8-sig", newline="") as file:
        return list(csv.DictReader(file))


def outputs(folder):
    """The journal is left out, since it holds the time of day."""
    paths = (path for path in Path(folder).rglob("*") if path.is_file() and ".looptuner" not in path.parts)
    return {path.relative_to(folder): path.read_bytes() for path in paths if path.name != "optuna.log"}


def links(path):
    found = []
    parser = HTMLParser()
    parser.handle_starttag = lambda tag, attributes: found.append(dict(attributes)["href"]) if tag == "a" else None
    parser.feed(Path(path).read_text(encoding="utf-8"))
    return [unquote(link) for link in found if not link.startswith("#")]


def test_bad_studies_lose_no_other_and_results_are_those_of_a_run_alone(tuner_run, monkeypatch):
    def work(job):
        if "Deadly" in job.study:
            os._exit(1)
        return jobs.work(job)

    def tune(problem, *others, tune=runner.tune):
        return 1 / 0 if problem.spec.title.startswith("Crash") else tune(problem, *others)

    monkeypatch.setattr(processes, "_import_jobs", os.getpid)  # Each dead worker would import them for nothing.
    monkeypatch.setattr(runner, "work", work)
    monkeypatch.setattr("tuner.cli.batch.member.tune", tune)
    deadly, crash = (IMPOSSIBLE.replace("Öfen", title) for title in ("Deadly", "Crash"))
    status, summary, error = tuner_run("gone.toml", "--seed", 3, deadly=deadly, crash=crash, wrong="x = [", good=SMALL)
    entries = by_name(summary)
    assert status == 1
    assert {name: entry["status"] for name, entry in entries.items()} == {
        "good": "ok",
        "deadly": "failed",
        "crash": "failed",
        "wrong": "invalid",
        "gone": "invalid",
    }
    assert "worker died" in entries["deadly"]["error"]
    assert "ZeroDivisionError" in entries["crash"]["traceback"]
    assert "4 of 5 studies gave no result" in error

    status, alone, _ = tuner_run("good.toml", "--seed", 3, "--out", "alone")
    assert outputs("alone") == outputs("reports/good")
    assert (status, alone | {"folder": "", "report": ""}) == (0, entries["good"] | {"folder": "", "report": ""})


def test_the_summary_puts_risk_first_and_then_the_share_saved(tuner_run, no_processes, capsys, monkeypatch):
    status, summary, _ = tuner_run(
        "--no-report",
        "--strict",
        new=NO_CURRENT,
        slow=SMALL,
        untuned=IMPOSSIBLE.replace("kc = 50", "kc = 0.5"),
        # Its costs are a thousand times smaller, but it saves a larger share.
        slower=SMALL.replace(TODAY, "kc = 0.2, ti = 10").replace('unit = "°C"', 'unit = "°C", scale = 1000'),
        rash=SMALL.replace(TODAY, "kc = 2.4, ti = 8"),
        unstable=IMPOSSIBLE,
    )
    assert status == 3
    rows = table()
    assert [(row["study"], row["advice"]) for row in rows] == [
        ("unstable", "at-risk"),
        ("rash", "at-risk"),
        ("slower", "retune"),
        ("slow", "retune"),
        ("new", "not-compared"),
        ("untuned", "not-compared"),
    ]
    assert [entry["study"] for entry in summary["studies"]] == [row["study"] for row in rows]
    assert [row["improvement"] for row in rows if row["study"] in ("unstable", "new", "untuned")] == [""] * 3
    stored = json.loads(Path("reports/slow/results.json").read_bytes())
    costs = {candidate["name"]: candidate["cost"] for candidate in stored["candidates"]}
    assert float(rows[3]["improvement"]) == pytest.approx(1 - costs[rows[3]["recommended"]] / costs["today"])
    assert stored["verdict"].items() <= by_name(summary)["slow"].items()
    assert list(Path("reports").glob("*/report.*")) == []

    Path("reports/new/results.json").write_text("{", encoding="utf-8")
    status, _, error = command(capsys, monkeypatch, "report", "reports")
    assert (status, "damaged" in error) == (2, True)
    assert sum(link.endswith("/report.html") for link in links("reports/summary.html")) == 5
    assert all(Path("reports", link).is_file() for link in links("reports/summary.html"))


def test_advice_to_retune_that_saves_nothing_says_why(tuner_run):
    study = """sample_time = 1
        plant = { parameters.k = 1.5, transfer.y.u = "k*exp(-10*s)/(60*s + 1)" }
        scenario = [{ name = "step", duration = 300, events = [{ at = 0, step = { y = 1 } }] }]
        limits = { ms = 3, ms_worst = 1000 }
        uncertainty = { tune = true, samples = 16, parameters.k = "80%" }
        strategy = [
            { kind = "fixed", name = "today", loops = [{ kc = 1.8, ti = 60 }] },
            { kind = "fixed", name = "bolder", loops = [{ kc = 2.2, ti = 45 }] },
        ]"""
    verdict = tuner_run("--no-report", one=study)[1]
    assert (verdict["advice"], verdict["improvement"] < 0) == ("retune", True)
    assert "on the sampled plants" in verdict["note"]


def test_resume_does_only_what_is_unfinished_or_changed(tuner_run, no_processes, monkeypatch):
    def stop_at_the_first(workers, errands, deliver, share=batch.share):
        share(workers, errands[:2], deliver)
        raise KeyboardInterrupt

    with monkeypatch.context() as patched:
        patched.setattr(batch, "share", stop_at_the_first)
        status, summary, _ = tuner_run("--no-report", kept=SMALL, changed=SMALL, late=SMALL)
    assert (status, "--resume" in summary["error"]) == (1, True)
    assert [row["study"] for row in table() if row["status"] == "unfinished"] == ["late"]

    written = Path("reports/kept/results.json").stat().st_mtime_ns
    changed = SMALL.replace(TODAY, "kc = 0.2, ti = 10")
    status, summary, _ = tuner_run("--no-report", "--resume", kept=SMALL, changed=changed, late=SMALL)
    entries = by_name(summary)
    assert status == 0
    assert Path("reports/kept/results.json").stat().st_mtime_ns == written
    assert entries["changed"]["current_cost"] > entries["kept"]["current_cost"] == entries["late"]["current_cost"]

    monkeypatch.setattr(runner, "work", pytest.fail)  # Reports are now wanted, but nothing is tuned again.
    assert all(entry["report"] for entry in tuner_run("kept.toml", "late.toml", "--resume")[1]["studies"])


def test_a_study_that_is_run_again_alone_keeps_its_folder_and_its_row(tuner_run, no_processes, capsys, monkeypatch):
    flags = "--no-report", "--out", "plant"
    tuner_run(*flags, mended="x = [", other=IMPOSSIBLE)
    status, verdict, error = tuner_run(*flags, mended=SMALL)
    assert (status, Path(verdict["folder"]), "summary.html" in error) == (0, Path("plant/mended"), True)
    assert [(row["study"], row["advice"]) for row in table("plant/summary.csv")] == [
        ("other", "at-risk"),
        ("mended", "retune"),
    ]
    tuner_run("--no-report", "--out", "plant/other", other=SMALL)
    assert [row["advice"] for row in table("plant/summary.csv")] == ["retune", "retune"]

    assert "such as plant" in command(capsys, monkeypatch, "export", "plant")[2]
    assert "plant/*.toml" in tuner_run("plant")[1]["error"].replace("\\", "/")
    assert tuner_run(*flags, stranger=IMPOSSIBLE)[1]["folder"] == "plant"
    assert command(capsys, monkeypatch, "report", "plant")[0] == 0
    assert len(list(Path("plant").rglob("report.html"))) == 3


def test_resume_notices_a_change_in_a_file_that_a_study_names(tuner_run, no_processes):
    study = """sample_time = 1
        plant.file = "plant.txt"
        scenario = [{ name = "step", duration = 50, events = [{ at = 0, step = { y = 1 } }] }]
        strategy = [{ kind = "fixed", loops = [{ kc = 0.5, ti = 10 }] }]"""
    costs = []
    for gain in (1, 2):
        Path("plant.txt").write_text(f'[plant]\ntransfer.y.u = "{gain}/(10*s + 1)"', encoding="utf-8")
        costs.append(tuner_run("--no-report", "--resume", one=study, two=study)[1]["studies"][0]["cost"])
    assert costs[1] < costs[0]


def test_only_takes_from_each_study_the_names_that_it_has(tuner_run, no_processes):
    status, summary, _ = tuner_run("--only", "simc", "--no-report", without=IMPOSSIBLE, both=SMALL)
    entries = by_name(summary)
    assert (status, entries["without"]["status"], entries["both"]["status"]) == (0, "skipped", "ok")
    assert "left out the current controller" in entries["both"]["note"]
    before = outputs("reports")
    status, summary, _ = tuner_run("*.toml", "--only", "simk")
    assert (status, "did you mean 'simc'" in summary["error"]) == (2, True)
    assert outputs("reports") == before


def test_a_batch_runs_on_a_cluster(tuner_run, tmp_path):
    distributed = pytest.importorskip("distributed")
    options = {"host": "127.0.0.1", "dashboard_address": None, "local_directory": str(tmp_path / "dask")}
    with distributed.LocalCluster(
        n_workers=1, threads_per_worker=1, processes=False, protocol="tcp", **options
    ) as dask:
        status, _, _ = tuner_run("--scheduler", dask.scheduler_address, one=SMALL, two=IMPOSSIBLE)
    tuner_run("one.toml", "--out", "alone")
    assert (status, outputs("reports/one")) == (0, outputs("alone"))


@pytest.mark.parametrize(
    ("text", "flags", "status", "ending"),
    [(IMPOSSIBLE, [], 0, "no-design"), (IMPOSSIBLE, ["--strict"], 3, "no-design"), ("x", ["--strict"], 2, "invalid")],
    ids=["no design", "strict", "invalid"],
)
def test_one_study_gives_json_whatever_becomes_of_it(text, flags, status, ending, tuner_run):
    found, verdict, _ = tuner_run("--no-report", *flags, one=text)
    assert (found, verdict["status"], verdict["recommended"]) == (status, ending, None)
    assert bool(verdict["error"]) == (ending == "invalid")


def test_no_report_leaves_no_earlier_report_and_loses_no_edit(tuner_run):
    tuner_run(one=IMPOSSIBLE)
    Path("reports/one/report.md").write_text("my notes", encoding="utf-8")
    assert tuner_run("--no-report", one=SMALL)[1]["report"] is None
    left = {str(path): data for path, data in outputs("reports/one").items() if path.parts[0] != "traces"}
    assert left.keys() == {"results.json", "report.md.1.bak"}
    assert left["report.md.1.bak"] == b"my notes"


def test_every_study_gets_a_folder_of_its_own_in_any_order(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    sources = ["a/loop.toml", "b/LOOP.toml", "a-loop.toml", "Pump.toml", "pump.txt", "Summary.CSV.toml", "nul.toml"]
    sources += ["...toml", "wood-berry"]
    names = folder_names([*sources, "b/../a/loop.toml", "wood-berry"])
    assert list(names) == [
        *("a-loop-2", "b-LOOP", "a-loop", "Pump", "pump-2"),
        *("study-Summary.CSV", "study-nul", "study", "wood-berry"),
    ]
    assert list(names.values()) == sources
    assert folder_names(sources[::-1]) == names


def test_wildcards_are_expanded_unless_they_are_a_files_name(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name in ("b.toml", "a.toml", "[a].toml"):
        Path(name).touch()
    assert expand(["?.toml", "[a].toml", "x*.toml"]) == ["a.toml", "b.toml", "[a].toml", "x*.toml"]


def test_a_users_text_is_neither_a_formula_nor_markup(tmp_path):
    entry = Entry(study="-a #1", source="@a", title=" =1+1;=2<script>\n", status="ok", improvement=-0.5, folder="x")
    Summary.of([entry]).save(tmp_path)
    [row] = table(tmp_path / "summary.csv")
    cells = [row[key] for key in ("study", "source", "title", "improvement")]
    assert cells == ["'-a #1", "'@a", "' =1+1;'=2<script> ", "-0.5"]
    assert "<script" not in (tmp_path / "summary.html").read_text(encoding="utf-8")
    assert "-a #1/results.json" in links(tmp_path / "summary.html")


def test_a_bracket_in_a_folders_name_is_no_wildcard(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    first, second, other = Path("unit [2]", "a.toml"), Path("unit [2]", "b.toml"), Path("unit 2", "c.toml")
    for path in (first, second, other):
        path.parent.mkdir(exist_ok=True)
        path.touch()
    for pattern, expected in {
        "unit [2]/*.toml": [first, second],
        "unit [2]/[b-c].toml": [second],
        "*[2]/a*": [first],
        "unit [12]/*.toml": [other],
        f"{tmp_path}/unit [2]/[a].toml": [tmp_path / first],
    }.items():
        assert list(map(Path, expand([pattern]))) == expected


def test_every_repeat_of_a_flag_counts(tuner_run):
    flags = ["--only", "today", "--only", "simc", "--sweep", "K=2", "--sweep", "K=2.5", "--no-report"]
    assert tuner_run(*flags, small=SMALL)[0] == 0
    stored = json.loads(Path("reports/small/results.json").read_bytes())
    assert {"today", "simc"} <= {candidate["name"] for candidate in stored["candidates"]}
    assert stored["study"]["sweep"]["parameters"] == {"K": [2, 2.5]}
