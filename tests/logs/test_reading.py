"""One test, saved in many ways, always reads as the same numbers; what is ambiguous is refused with its cure."""

import datetime as dt
import json
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest
from scipy.io import savemat

from tuner.errors import InputError
from tuner.estimate.logs import LogOptions, read_log

T = 2.0 * np.arange(60)
U = np.where(T >= 20, 1250.5, 900.0)
Y = np.round(980 + 70 * (1 - np.exp(-np.maximum(T - 24, 0) / 20)) + 0.3 * np.sin(7 * T), 2)
START = dt.datetime(2024, 3, 4, 23, 59)
ISO = "%Y-%m-%dT%H:%M:%S.310Z"
ROWS = list(zip(T.tolist(), U.tolist(), Y.tolist(), strict=True))


def stamp(t, form="%Y-%m-%d %H:%M:%S"):
    return (START + dt.timedelta(seconds=t)).strftime(form)


def table(header="time,u,y", row=lambda t, u, y: f"{t},{u},{y}", footer=""):
    return "\n".join([header, *(row(*values) for values in ROWS), footer])


def timed(header, spell):
    return table(f"{header};u;y", lambda t, u, y: f"{spell(t)};{u};{y}")


def german(number):
    return f"{number:,.2f}".translate(str.maketrans(",.", ".,"))


@pytest.fixture
def read(tmp_path):
    def reader(content, name="log.csv", **options):
        path = tmp_path / name
        if content is not None:
            path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_log(path, LogOptions(**options))

    return reader


def assert_same(log):
    (u,), (y,) = log.inputs, log.outputs
    np.testing.assert_allclose(y.time, T, atol=1e-3)
    np.testing.assert_allclose(y.values, Y)
    np.testing.assert_allclose(u.values[np.searchsorted(u.time, y.time, "right") - 1], U)


def lines(row, header=""):
    return table(header, row).lstrip("\n")


def untimed(header):
    return table(header, lambda t, u, y: f"{u},{y}")


def repeated(content, start, stop):
    """With some lines written again right after themselves."""
    rows = content.splitlines()
    return "\n".join(rows[:stop] + rows[start:])


RECORDS = [{"time": t, "u": u, "y": y} for t, u, y in ROWS]
FRAME = pd.DataFrame(RECORDS)
LAYOUTS = {
    "plain": table(),
    "no header": table(""),
    "numbered header": table("0,1,2"),
    "upper case": table("TIME,CV,PV"),
    "output first": table("t,a,b", lambda t, u, y: f"{t},{y},{u}"),
    "tabs": table().replace(",", "\t"),
    "bars": table().replace(",", " | "),
    "spaces": table("# time (s) u y", lambda t, u, y: f"  {t:8} {u:9} {y:12.5e}"),
    "spaced names": table("Elapsed time   Valve 1   Tank level", lambda t, u, y: f"{t}  {u}  {y}"),
    "spaces and dates": table("stamp u y", lambda t, u, y: f"{stamp(t)} {u} {y}"),
    "decimal comma": table().replace(",", ";").replace(".", ","),
    "spaces and decimal comma": table().replace(",", " ").replace(".", ","),
    "quoted decimal comma": table(row=lambda *row: ",".join(f'"{x}"'.replace(".", ",") for x in row)),
    "thousands": table("sep=;\nZeit;u;y", lambda *row: ";".join(map(german, row))),
    "titles and units": table("Step test 3\nGain,2\nDate,2024-03-04\n\nTime,Valve,Level\ns,%,cm\n", footer="Mean,1,2"),
    "blank rows": table(row=lambda t, u, y: f"{t},{u},{y},\n\n,,,"),
    "old line ends": table().replace("\n", "\r"),
    "header again": table(row=lambda t, u, y: f"{t},{u},{y}" + "\ntime,u,y\n# remark" * (t == 50)),
    "units in cells": table(row=lambda t, u, y: f"{t} s,{u} rpm,{y}°C"),
    "row numbers": table(",time,u,y", lambda t, u, y: f"{t / 2:.0f},{t},{u},{y}"),
    "R row names": table(row=lambda t, u, y: f'"{t / 2 + 1:.0f}",{t},{u},{y}'),
    "set point and mode": table("time,SP,mode,OP,PV", lambda t, u, y: f"{t},1000,{'MAN' if t else 'AUTO'},{u},{y}"),
    "newest first": "time,u,y\n" + "\n".join(f"{t},{u},{y}" for t, u, y in ROWS[::-1]),
    "input on change": table(row=lambda t, u, y: f"{t},{u if t in (0, 20) else ''},{y}"),
    "a row a signal": "\n".join(",".join(map(str, [name, *x])) for name, x in (("time", T), ("u", U), ("y", Y))),
    "a row a reading": table(
        "Tag,Time,Value,Quality", lambda t, u, y: f"T1.OP,{stamp(t)},{u},Good\nT1.PV,{stamp(t)},{y},Good"
    ),
    "tag after tag": table("Name,Time,Value", lambda t, u, y: f"level,{t},{y}", "valve,0,900\nvalve,20,1250.5"),
    "every cell quoted": table(
        "entity,state,changed", lambda t, u, y: f'"a","{u}","{stamp(t, ISO)}"\n"b","{y}","{stamp(t, ISO)}"'
    ),
    "a time for each tag": table(
        "Time,u,Time,y", lambda t, u, y: (f"{10 * t},{U[int(5 * t)]}" if t < 3 else ",") + f",{t},{y}"
    ),
    "tabs lined up by eye": table("time\t\tu\ty", lambda t, u, y: f"{t}\t{u}\t{y}"),
    "an input named for time": table("time,on time (ms),temp"),
    "serial monitor": table("", lambda t, u, y: f"{stamp(t, '%H:%M:%S.250')} -> {u},{y}"),
    "utf-16": table("time,u,Température").encode("utf-16"),
    "utf-16 without a mark": table().encode("utf-16-le"),
    "windows-1252": table("time,u,Température (°C)").replace("\n", "\r\n").encode("cp1252"),
    "labelled": lines(lambda t, u, y: f"t:{t},u:{u},y:{y}"),
    "labelled with units": lines(lambda t, u, y: f"Time = {t} s  Fan speed = {u} rpm Tank level = {y}cm", "Booting v2"),
    "labelled with decimal commas": lines(lambda t, u, y: f"t={t}; u={u}; y={y}".replace(".", ",")),
    "a label a line": lines(lambda t, u, y: f">millis:{1000 * t:.0f}\n>u:{u}\n>y:{y}\n---"),
    "labelled after a stamp": lines(lambda t, u, y: f"{stamp(t, '%H:%M:%S.250')} -> u: {u}\ty: {y}"),
    "labelled after a number": lines(lambda t, u, y: f"[{t:9.3f}] pid: u={u} y={y}"),
    "a printer's terminal": lines(
        lambda t, u, y: f"{stamp(t)},000 - Send: M105\n{stamp(t)},000 - Recv: {'ok ' * (t > 9)}T:{y} /0.0 @:{u} B@:0"
    ),
    "a topic and its JSON": lines(lambda t, u, y: "rig/1 " + json.dumps({"at": stamp(t), "u": u, "y": y})),
    "a table with labelled remarks": table("time,u,y,note", lambda t, u, y: f"{t},{u},{y},mode=1"),
    "a table under JSON": table('{"rig": 3}\ntime,u,y'),
    "changes above": table("valve: 0 900\nvalve: 20 1250.5", lambda t, u, y: f"{t} {y}"),
    "changes between": table("time,y", lambda t, u, y: f"valve: {t}, {u}\n" * (t in (0, 20)) + f"{t},{y}"),
    "JSON records": json.dumps(RECORDS),
    "JSON nested": json.dumps({"rig": "A", "result": {"samples": RECORDS}, "tags": ["a"]}, indent=2),
    "JSON under a remark": f"// Rig 3\n```json\n{json.dumps(RECORDS)}\n```\n",
    "labelled in colour": lines(lambda t, u, y: f"\x1b[0;32mt:{t} u:{u} y:\x1b[1m{y}\x1b[0m"),
    "JSON columns": json.dumps(FRAME.to_dict("list")),
    "JSON named series": json.dumps([{"name": name, "data": data} for name, data in FRAME.to_dict("list").items()]),
    "JSON documents in a row": "\n".join(json.dumps(record, indent=1) for record in RECORDS),
    **{f"JSON {way}": FRAME.to_json(orient=way) for way in ("columns", "index", "split", "values", "table")},
    "JSON a list a tag": json.dumps(
        [[{"name": tag, "state": str(row[tag]), "at": stamp(row["time"])} for row in RECORDS] for tag in "uy"]
    ),
    "JSON Lines": lines(lambda t, u, y: json.dumps({"ts": 1.7e9 + t, "pid": {"u": u, "y": y}, "ok": True})),
    "JSON Lines of rows": lines(lambda *row: json.dumps(row)),
    "JSON Lines that take turns": lines(lambda t, u, y: f'{{"t": {t}, "u": {u}}}\n{{"t": {t}, "y": {y}}}'),
    "a stretch twice": repeated(table(), 20, 40),
    "a numbered stretch twice": "\n".join(
        f"{number or 'row'},{row}" for number, row in enumerate(repeated(table(), 20, 40).splitlines())
    ),
    "all of it twice": table() + table(),
    "a counter": table("time,n,a,b", lambda t, u, y: f"{t},{t / 2 + 7:.0f},{u},{y}"),
    "a counter that wraps": table("time,a,b,seq", lambda t, u, y: f"{t},{u},{y},{t / 2 % 32:.0f}"),
    "a second clock": table("time,a,b,uptime", lambda t, u, y: f"{t},{u},{y},{5000 + 1000 * t + t % 3:.0f}"),
}
CLOCKS = {
    "ms": timed("time_ms", lambda t: 18_787_474 + 1000 * t),
    "camel case": timed("elapsedMillis", lambda t: 1000 * t),
    "minutes": timed("Time [min]", lambda t: t / 60),
    "unit row": table("Time,u,y\nh,-,-", lambda t, u, y: f"{t / 3600},{u},{y}"),
    "tenths": timed("Time (100ms)", lambda t: 10 * t),
    "no colons": timed("time", lambda t: stamp(t, "%H%M%S")),
    "no separators": timed("time", lambda t: stamp(t, "%Y%m%d%H%M%S")),
    "days elapsed": timed("time", lambda t: f"{int(t >= 60)} days {stamp(t, '%H:%M:%S')}"),
    "unix": timed("stamp", lambda t: 1.7e9 + t),
    "unix ms": timed("time", lambda t: int(1.7e12 + 1000 * t)),
    "serial date": timed("time", lambda t: 45355.5 + t / 86400),
    "past midnight": timed("time", lambda t: stamp(t, "%H:%M:%S")),
    "twelve hours": timed("time", lambda t: stamp(t, "%m/%d/%Y %I:%M:%S %p")),
    "minutes and seconds": timed("time", lambda t: stamp(t, "%M:%S.0")),
    "day first": timed("time", lambda t: stamp(t, "%d.%m.%Y %H:%M:%S,000")),
    "month name": timed("time", lambda t: stamp(t, "%d-%b-%y %H:%M:%S")),
    "date and time apart": timed("Date;Time", lambda t: stamp(t, "%d/%m/%Y;%H:%M:%S")),
    "clocks go forward": timed("time", lambda t: stamp(t + 3600 * (t > 50), f"%Y-%m-%dT%H:%M:%S+0{1 + (t > 50)}:00")),
    "interval in a remark": untimed("# Rig 3, sample time: 2000 ms\nu,y"),
    "interval beside its name": untimed("Sample Interval (s),2\nu,y"),
    "interval with a decimal comma": untimed("Abtastzeit [min],0.0333333333\nu,y").translate({44: ";", 46: ","}),
    "interval above a row of no units": untimed("dt,2 s\nu,y\n-,-"),
    "rate": untimed("Sampling rate = 0.5 Hz\nu,y"),
    "rate in seconds": untimed("Scan rate,2,sec\nu,y"),
    "interval and a counter": table("dt = 2 s\nX,u,y", lambda t, u, y: f"{t / 2:.0f},{u},{y}"),
    "interval on every row": table("u,y,Sample time (ms)", lambda t, u, y: f"{u},{y},2000"),
    "interval in JSON": json.dumps({"meta": {"sample_time_s": 2}, "u": U.tolist(), "y": Y.tolist()}),
    "interval in a banner": lines(lambda t, u, y: f"u:{u} y:{y}", "Sample period: 2000 ms"),
    "a time column outranks an interval": timed("Interval;5 s\ntime (s)", lambda t: t),
}


@pytest.mark.parametrize("name", LAYOUTS)
def test_layout(read, name):
    log = read(LAYOUTS[name])
    assert_same(log)
    assert not log.warnings
    assert any("Guessed --input" in note for note in log.notes)


@pytest.mark.parametrize("name", CLOCKS)
def test_clock(read, name):
    log = read(CLOCKS[name])
    assert_same(log)
    assert log.in_seconds


def test_names_and_units(read):
    log = read(LAYOUTS["titles and units"], inputs=["VALVE"], outputs=[3])
    assert [(s.name, s.unit) for s in (*log.inputs, *log.outputs)] == [("Valve", "%"), ("Level", "cm")]
    assert read(LAYOUTS["windows-1252"], outputs=["température"]).outputs[0].unit == "°C"
    assert read(table("time,u,Уровень").encode("cp1251"), encoding="cp1251").outputs[0].name == "Уровень"


def test_disturbances_set_points_and_spare_columns(read):
    content = table(
        "time,row,OP,PV,SP,error,feed,room,idle,remark",
        lambda t, u, y: f"{t},{t / 2:.0f},{u},{y},{1000 + 40 * (t > 10)},{1000 - y},{t % 7},{t % 5},3,{t % 3}x{t}",
    )
    log = read(content, disturbances=["feed", "idle"])
    assert_same(log)
    assert [signal.name for signal in log.disturbances] == ["feed"]
    np.testing.assert_array_equal(log.disturbances[0].values, T % 7)
    assert "'idle' never moved" in log.warnings[0]
    assert [signal.name for signal in log.others] == ["room"]
    np.testing.assert_array_equal(log.setpoints["PV"].values, 1000 + 40 * (T > 10))
    assert log.set_point_moves
    assert read(content, setpoints=["room"]).setpoints["PV"].name == "room"
    with pytest.raises(InputError, match="one --setpoint for each"):
        read(content, setpoints=["room", "SP"])


def test_each_output_gets_the_set_point_that_it_follows(read):
    content = table("time,u,SP a,SP b,bed target,y1,y2", lambda t, u, y: f"{t},{u},500,1000,0,{y},{y / 2}")
    assert {name: signal.name for name, signal in read(content).setpoints.items()} == {"y1": "SP b", "y2": "SP a"}


def test_workbook(read, tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["About this test"])
    sheet = book.create_sheet("Run 1")
    for row in [["Title"], [], ["When", "u", "y"], *([START + dt.timedelta(seconds=t), u, y] for t, u, y in ROWS)]:
        sheet.append(row)
    book.save(tmp_path / "log.xlsx")
    assert_same(read(None, "log.xlsx"))
    book.copy_worksheet(sheet)
    book.save(tmp_path / "log.xlsx")
    with pytest.raises(InputError, match="--sheet"):
        read(None, "log.xlsx")
    assert_same(read(None, "log.xlsx", sheet="run 1"))


@pytest.mark.parametrize(
    "variables",
    [
        {"t": T, "u": U, "y": Y, "Ts": 2.0},
        {"data": np.c_[T, U, Y]},
        {"out": {"time": T, "signals": {"values": [U, Y]}}},
    ],
)
def test_matlab(read, tmp_path, variables):
    savemat(tmp_path / "log.mat", variables, do_compression="out" in variables)
    assert_same(read(None, "log.mat"))


def test_a_mat_file_that_crashes_scipy_is_refused(read, tmp_path):
    savemat(tmp_path / "log.mat", {"t": T})
    content = bytearray((tmp_path / "log.mat").read_bytes())
    content[176] = 0  # The type of the numbers.
    with pytest.raises(InputError, match=r"not a readable \.mat file"):
        read(bytes(content), "log.mat")


def test_cells_without_a_reading_are_skipped_and_reported(read):
    faults = {30: "Bad", 32: "", 40: "#N/A", 50: "-9999", 60: "I/O Timeout", 70: "1e38"}
    log = read(table(row=lambda t, u, y: f"{t},{u},{faults.get(t, y)}"))
    np.testing.assert_array_equal(log.outputs[0].values, Y[~np.isin(T, list(faults))])
    assert any("6 row(s), the first at line 17" in note for note in log.notes)


def test_a_column_may_be_mostly_a_status_word(read):
    log = read(table(row=lambda t, u, y: f"{t},{u},{'Shutdown' if t % 6 else y}"))
    np.testing.assert_array_equal(log.outputs[0].values, Y[::3])


@pytest.mark.parametrize("header", ["", "Level"])
def test_one_column_with_decimal_commas_is_not_two(read, header):
    log = read(table(header, lambda t, u, y: str(y).replace(".", ",")), sample_time=2)
    np.testing.assert_array_equal(log.outputs[0].values, Y)


def test_bad_quality_is_left_out(read):
    log = read(table("time,u,y,status", lambda t, u, y: f"{t},{u},0,Bad" if t == 40 else f"{t},{u},{y},Good"))
    np.testing.assert_array_equal(log.outputs[0].values, Y[T != 40])


def test_a_counter_is_not_taken_for_the_time_in_silence(read):
    for header in ("k,u,y", ""):
        content = table(header, lambda t, u, y: f"{t / 2:.0f},{u},{y}")
        assert "may count rows" in read(content).warnings[0]
        assert not read(content, time=1).warnings
        assert_same(read(content, sample_time=2))
    stated = table("Delta_X,2\ntime,u,y", lambda t, u, y: f"{t / 2:.0f},{u},{y}")
    assert "gives 2 between rows" in read(stated).warnings[0]


def test_a_counter_is_not_taken_for_an_output_in_silence(read):
    content = table("time,u,n", lambda t, u, y: f"{t},{u},{t / 2:.0f}")
    with pytest.raises(InputError, match="no column moves as an output does"):
        read(content)
    assert "may count rows" in read(content, outputs=["n"]).warnings[0]


def test_a_counter_shows_the_rows_that_were_lost(read):
    log = read(table("dt: 2 s\nsample,u,y", lambda t, u, y: f"{t / 2:.0f},{u},{y}" * (t != 40)))
    np.testing.assert_array_equal(log.outputs[0].time, T[T != 40])


def test_a_column_that_may_be_no_interval_gets_a_warning(read):
    log = read(table("u,y,Ts", lambda t, u, y: f"{u},{y},2"))
    assert_same(log)
    assert "taken as 2, from the column 'Ts'" in log.warnings[0]
    with pytest.raises(InputError, match="--sample-time"):
        read(table("u,y,dT", lambda t, u, y: f"{u},{y},{y - 979:.2f}"))


@pytest.mark.parametrize("input_too", [False, True])
@pytest.mark.parametrize("tagged", [False, True])
def test_zero_drop_outs_are_left_out(read, input_too, tagged):
    lost = (0, 30, 70, 72, 74)

    def row(t, u, y):
        u, y = (0 if input_too else u, 0) if t in lost else (u, y)
        return f"{t},a,{u}\n{t},b,{y}" if tagged else f"{t},{u},{y}"

    log = read(table("time,tag,value" if tagged else "time,a,b", row))
    np.testing.assert_array_equal(log.outputs[0].values, Y[~np.isin(T, lost)])
    assert set(log.inputs[0].values) == set(U)
    assert "exactly 0, far from the rest, on 5 row(s)" in log.warnings[0]


@pytest.mark.parametrize(
    "output",
    [
        np.round(100 * (1 - np.exp(-np.maximum(T - 24, 0) / 2))),
        np.round(50 * np.sin(np.pi * T / 20)),
        np.round(np.maximum(40 * np.cos(T / 12), 0), 1),
        np.round(np.random.default_rng(0).normal(0, 1, len(T))),
    ],
    ids=["a quick rise from rest", "crossing zero", "running empty", "noise"],
)
def test_real_zeros_are_kept(read, output):
    log = read(table(row=lambda t, u, y: f"{t},{u},{output[int(t / 2)]}"))
    np.testing.assert_array_equal(log.outputs[0].values, output)


def test_an_inputs_own_zero_is_kept_with_a_warning(read):
    log = read(table(row=lambda t, u, y: f"{t},{u * (t != 50)},{y}"))
    assert log.inputs[0].values[25] == 0
    assert "line 27" in log.warnings[0]


def test_what_a_signal_was_before_its_first_change(read):
    switched = read(table("pwm: 20 1\npwm: 80 0", lambda t, u, y: f"{t} {y}"))
    assert switched.inputs[0].before == 0
    unknown = read(table("valve: 20 50\nvalve: 80 40", lambda t, u, y: f"{t} {y}"))
    assert "does not say what 'valve' was before 20" in unknown.warnings[0]


def test_a_name_in_other_letters_is_not_lost_in_silence(read):
    log = read(LAYOUTS["labelled"].replace("y:", "Y:", 1))
    assert "'Y' appears only 1 time(s), from line 1" in log.warnings[0]


def test_a_json_line_that_was_cut_off_is_left_out(read):
    log = read(LAYOUTS["JSON Lines"][:-20])
    np.testing.assert_array_equal(log.outputs[0].values, Y[:-1])
    assert "line 60" in log.warnings[0]


def test_a_coarse_clock_is_spread(read):
    assert_same(read(timed("time", lambda t: (t + 4) // 10 * 10)))


def test_a_row_with_a_lost_cell_is_not_shifted(read):
    log = read(table("time u y", lambda t, u, y: f"{t} {y}" if t == 40 else f"{t} {u} {y}"))
    assert set(log.inputs[0].values) == set(U)
    assert "line 22" in log.warnings[0]


@pytest.mark.parametrize(
    ("content", "start", "end"),
    [
        (CLOCKS["ms"], 18_797_474, 18_887_474),
        (CLOCKS["past midnight"], "23:59:10", "00:00:40"),
        (CLOCKS["day first"], "04.03.2024 23:59:10", "0:00:40"),
    ],
)
def test_window_is_in_the_terms_of_the_time_column(read, content, start, end):
    np.testing.assert_array_equal(read(content, start=start, end=end).outputs[0].values, Y[5:51])


AMBIGUOUS = {
    "--sample-time": (table("u,y", lambda t, u, y: f"{u},{y}"), {"sample_time": 2}),
    "--time-unit s": (timed("time", lambda t: f"{t // 60:02.0f}:{t % 60:02.0f}"), {"time_unit": "s"}),
    "--decimal": (
        table("time\tu\ty", lambda t, u, y: f"{t:.0f}\t{u:.0f}\t{y / 500:.3f}".replace(".", ",")),
        {"decimal": "comma"},
    ),
    "--day-first": (timed("time", lambda t: f"{1 + t // 10:02.0f}/01/2024 {t % 10:02.0f}:00"), {"day_first": True}),
    "--time-unit 10ms": (timed("time_10ms", lambda t: 100 * t), {"time_unit": "10ms"}),
    "--output": (table("time,a,b,c", lambda t, u, y: f"{t},{u},{y},{2 * y}"), {"outputs": ["b"]}),
    "--input": (table("time,SP,PV"), {"inputs": ["sp"]}),
    "--step": (table(row=lambda t, u, y: f"{t},50,{y}"), {"step": 10}),
}


@pytest.mark.parametrize("flag", AMBIGUOUS)
def test_ambiguity_names_the_flag_that_settles_it(read, flag):
    content, cure = AMBIGUOUS[flag]
    with pytest.raises(InputError, match=f"log.csv: .*{flag}"):
        read(content)
    assert len(read(content, **cure).outputs[0].values) == len(T)


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        ("", {}, "empty"),
        ("time,u,y\n", {}, "no table"),
        (table() + table("", lambda t, u, y: f"{t},{u},{y + 1}"), {}, "line 63: the time goes back"),
        (table().replace(".", ","), {}, "semicolons"),
        (untimed("dt = 2 s\nSample rate = 2 Hz\nu,y"), {}, "different times between rows"),
        (LAYOUTS["JSON records"][:-9], {}, "line 1, character .* not valid JSON"),
        (json.dumps({"a": RECORDS, "b": RECORDS}), {}, "several tables"),
        ('{"gain": 2}', {}, "no list"),
        (table(row=lambda t, u, y: f"{t},{u},{y} {'V' if t < 50 else 'mV'}"), {}, "line 27.*one unit"),
        (table(row=lambda t, u, y: f"{t},{u},{y if t < 100 else f'({y})'}"), {}, "line 52.*not a number"),
        (table('"time,u,y'), {}, "line 1.*never closed"),
        (table("time,valve,level"), {"outputs": ["levle"]}, "did you mean 'level'"),
        (table(), {"outputs": [4]}, "no such column"),
        (table(), {"inputs": [2], "outputs": ["u"]}, "twice"),
        (table(), {"start": 500}, "from 0 to 118"),
        (table(), {"sample_time": float("nan")}, "positive"),
        (table(), {"step": 5}, "'u' moves"),
        (table(), {"encoding": "zlib"}, "--encoding"),
        (b"\xd0\xcf\x11\xe0", {}, "save it as .xlsx"),
        (b"MATLAB 7.3", {}, "-v7"),
        (None, {}, "cannot be read"),
    ],
    ids=lambda value: value if isinstance(value, str) and len(value) < 40 else "",
)
def test_refusal(read, content, options, message):
    with pytest.raises(InputError, match=message):
        read(content, **options)


def test_limits(read, tmp_path, monkeypatch):
    names = [f"a{number}" for number in range(2000)]
    for content in (
        "1" * 3_000_000,
        ("1," * 2000 + "\n") * 50,
        "\n".join(f"{name}: 1" for name in names),
        "\n".join(json.dumps({name: 1}) for name in names),
        json.dumps(dict.fromkeys(names, [1] * 10)),
        '{"a":' * 100 + "1" + "}" * 100,
        "[" * 100_000,
    ):
        with pytest.raises(InputError, match="limit"):
            read(content)
    monkeypatch.setattr("tuner.estimate.logs.workbook.MAX_BYTES", 10_000)
    monkeypatch.setattr("tuner.estimate.logs.matlab.MAX_BYTES", 10_000)
    with zipfile.ZipFile(tmp_path / "log.xlsx", "w", zipfile.ZIP_DEFLATED) as book:
        book.writestr("sheet.xml", bytes(20_000))
    savemat(tmp_path / "log.mat", {"y": np.zeros(20_000)}, do_compression=True)
    for name in ("log.xlsx", "log.mat"):
        with pytest.raises(InputError, match="unpacks to more than the limit"):
            read(None, name)


@pytest.mark.parametrize("name", ["labelled", "JSON records", "JSON columns", "JSON values", "JSON Lines", "plain"])
@pytest.mark.parametrize(("limit", "size"), [("MAX_ROWS", 50), ("MAX_CELLS", 150)])
def test_every_format_has_the_same_limits(read, monkeypatch, name, limit, size):
    monkeypatch.setattr(f"tuner.estimate.logs.grid.{limit}", size)
    with pytest.raises(InputError, match=f"limit of {size} "):
        read(LAYOUTS[name])


SPLICES = [*b'{}[]=,;\t"\n\r .:-e/#%\0\xff09', b"NaN", b"1e999", b"99:99", b"9" * 400, b"31/31/31", "٣²".encode()]


def mutated(random, content):
    data = bytearray(content.encode() if isinstance(content, str) else content)
    for _ in range(random.choice([1, 3, 30])):
        at = random.integers(len(data) + 1) if random.random() < 0.7 else random.integers(40)
        splice = SPLICES[random.integers(len(SPLICES))]
        data[at : at + random.choice([0, 1, 1, 20, 1000], p=[0.3, 0.3, 0.3, 0.09, 0.01])] = (
            [splice] if isinstance(splice, int) else splice
        )
    return bytes(data)


@pytest.mark.parametrize("seed", range(2))
def test_a_damaged_file_is_read_or_refused(read, seed):
    random = np.random.default_rng(seed)
    for content in (*LAYOUTS.values(), *CLOCKS.values()):
        try:
            log = read(mutated(random, content))
        except InputError as error:
            assert str(error).isprintable()
            continue
        for signal in (*log.inputs, *log.outputs):
            assert np.isfinite([signal.time, signal.values]).all()
            assert (np.diff(signal.time) >= 0).all()
