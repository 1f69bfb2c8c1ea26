"""The settings of a PID that is only a part of its controller."""

import re

import pytest
from examples import EXAMPLES

from tuner import InputError
from tuner.export import Style, export
from tuner.present.export.chosen import plain_pid

MORE_THAN_A_PID = [name for name, c in EXAMPLES.items() if c.family == "pid" and not plain_pid(c)]


def cells(text, part, loop):
    table = text.split(f"Its part '{part}' alone")[1].split("Loops\n")[1].split("\n\n")[0]
    header, *rows = (re.split(r"\s{2,}", line) for line in table.splitlines())
    return next(dict(zip(header, row, strict=True)) for row in rows if row[0] == loop)


@pytest.mark.parametrize("name", MORE_THAN_A_PID)
def test_the_whole_controller_is_given_whatever_the_form(bench, name):
    plain = export(bench.folder, name).text
    converted = export(bench.folder, name, "parallel").text
    caution = f"{name} is not a plain PID"
    whole = re.search(rf"^{name}: .*", plain, re.MULTILINE | re.DOTALL)[0]
    assert plain.index(caution) < plain.index(whole)
    assert converted.endswith(whole) and converted.index(caution) < converted.index("NOT converted")


def test_each_pid_of_a_cascade_is_converted_with_its_own_signals(bench):
    text = export(bench.folder, "cascade", style=Style(time_unit="ms", spans={"a": 10, "b": 8, "c": 4})).text
    # The outer loop has Kp = 0.8 and Ki = 0.15, and sets c. The inner one has 1.5 and 0.3, and p spans 2.5.
    assert cells(text, "outer", "a → c").items() >= {"Kc": "2 %/%", "Ti": "5333.3 ms"}.items()
    assert cells(text, "inner", "c → p").items() >= {"Kc": "2.4 %/%", "Ti": "5000 ms"}.items()
    with pytest.raises(InputError, match="--span"):
        export(bench.folder, "cascade", style=Style(spans={"a": 10, "b": 8, "c": 4, "d": 1}))


def test_a_plain_pid_has_no_caution(bench):
    assert "plain PID" not in export(bench.folder, "pid-full").text
