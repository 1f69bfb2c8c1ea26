"""A summary of many loops, where one's log does not support its model."""

import csv
import json
from pathlib import Path

from studies import SMALL, command


def test_it_needs_a_test_and_is_not_ranked(tmp_path, capsys, monkeypatch):
    monkeypatch.chdir(tmp_path)
    # On its model, this loop's present controller would be unstable, and so come first.
    doubtful = SMALL.replace("kc = 0.5", "kc = 50").replace(
        "[plant]", '[plant]\nsupported = false\nwarnings = ["Step it."]'
    )
    for name, text in (("doubtful", doubtful), ("sound", SMALL), ("wrong", "x = [")):
        Path(f"{name}.toml").write_text(text, encoding="utf-8")
    _, out, _ = command(capsys, monkeypatch, "run", "*.toml", "--json", "--no-report", "--workers", 1)

    entry = json.loads(out)["studies"][1]
    assert (entry["study"], entry["advice"], entry["risks"]) == ("doubtful", "needs-test", ["Step it."])
    claims = ("recommended", "settings", "controller", "improvement", "current_status", "current_ms_worst")
    assert [entry[key] for key in claims] == [None] * len(claims)
    with Path("reports/summary.csv").open(encoding="utf-8-sig", newline="") as file:
        ranks = {row["study"]: row["rank"] for row in csv.DictReader(file)}
    assert ranks == {"sound": "1", "doubtful": "", "wrong": "2"}
    assert "1 in need of a test" in Path("reports/summary.html").read_text(encoding="utf-8")
