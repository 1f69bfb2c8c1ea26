"""The recommended design as python-control sees it: the second check, and the Bode and Nyquist plots."""

from collections.abc import Iterator

import numpy as np

from tuner.judge.document import BrokenLoop, CandidateResult, LoopMargins, SecondCheck
from tuner.present.report.blocks import GREY, INK, Block, Chart, DataTable, Fold, Line, Panel, Pen, Points, Text
from tuner.present.report.view import View, floats, nth_pen, number, with_unit

_GUIDE = Pen("", GREY, (3.0, 3.0), 0.8)
_LOWEST_GAIN = 0.01
_LOWEST_PHASE = -360.0
"""Dead time takes the phase down without end, so its axis stops here, unless a gain above 1 comes lower."""
_NYQUIST_WINDOW = (-3.2, 2.0), (-1.2, 1.1)
_LARGEST_GAIN = 1e3
"""Of a Nyquist curve. An undamped pole takes it through infinity, and the way back is left out."""


def _table(view: View, candidate: CandidateResult, check: SecondCheck) -> DataTable:
    rows = [["Ms", number(candidate.ms, 3), number(check.ms, 3)]]
    for name, loop in check.loops.items():
        ours, theirs = (candidate.margins or {}).get(name, LoopMargins()), loop.margins
        pairs = {
            f"Gain at {name} may rise (×)": (ours.gain, theirs.gain),
            f"Gain at {name} may fall (÷)": (ours.gain_reduction, theirs.gain_reduction),
            f"Phase margin at {name} (°)": (ours.phase, theirs.phase),
            with_unit(f"Delay margin at {name}", view.time): (ours.delay, theirs.delay),
        }
        rows += [[heading, *(number(value, 3) for value in pair)] for heading, pair in pairs.items()]
    return DataTable(["Figure", "looptuner", "python-control"], rows)


def _panels(view: View, loops: dict[str, BrokenLoop]) -> list[Panel]:
    gains, phases, curves = [], [], []
    lowest_phase = _LOWEST_PHASE
    for turn, (name, loop) in enumerate(loops.items()):
        pen = nth_pen(f"loop at {name}", turn)
        frequency, gain, phase = floats(loop.frequency), floats(loop.magnitude), floats(loop.phase)
        point = np.where(gain < _LARGEST_GAIN, gain, np.nan) * np.exp(1j * np.radians(phase))
        gains.append(Line(pen, frequency, gain))
        phases.append(Line(pen, frequency, np.where(gain > _LOWEST_GAIN / 10, phase, np.nan)))
        lowest_phase = phase[gain > 1].min(initial=lowest_phase)
        curves.append(Line(pen, point.real, point.imag))
    circle = np.exp(1j * np.linspace(0, 2 * np.pi, 61))
    curves += [Line(_GUIDE, circle.real, circle.imag), Line(Pen("", INK), floats([-1]), floats([0]), "crosses")]
    across = f"Frequency (rad/{view.time})"
    return [
        Panel(across, "Bode plot: loop gain (ratio)", gains, [(_GUIDE, 1.0)], log="xy", floor=_LOWEST_GAIN),
        Panel("Real part", "Nyquist plot: imaginary part", curves, window=_NYQUIST_WINDOW),
        Panel(across, "Bode plot: phase (°)", phases, [(_GUIDE, -180.0)], log="x", floor=lowest_phase),
    ]


def second_check(view: View) -> Iterator[Block]:
    check = view.document.second_check
    candidate = next((design for design in view.designs if check and design.name == check.candidate), None)
    if not check or not candidate:
        return
    if check.obstacle:
        yield Text(f"python-control could not check {candidate.name} ({check.obstacle}).", "risk")
        return
    lead = f"python-control closed the loop of {candidate.name} again, linearised at the start."
    if check.disagreements:
        yield Text(lead)
        yield Points(check.disagreements, "It disagrees, and finds that", "risk")
    else:
        yield Text(f"{lead} It too finds it stable, with the same Ms and margins.")
    yield Fold("Both sets of figures", [_table(view, candidate, check)], open=bool(check.disagreements))
    if check.loops:
        caption = (
            "The loop broken at each input, with the others closed, for positive frequencies. Grey dashes mark a gain "
            "of 1 and a phase of −180°. The further a Nyquist curve stays from the cross at −1, the more robust it is."
        )
        yield Chart(f"Bode and Nyquist plots of {candidate.name}", _panels(view, check.loops), caption)
