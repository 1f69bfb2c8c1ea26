"""A finished design, put into a PID block that it was not tuned for, and judged again there."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from tuner.controllers import PID, BlockFitter, BlockPID
from tuner.controllers.pid_sheet import Style
from tuner.errors import InputError, NotApplicableError, naming
from tuner.judge.candidate import deploy
from tuner.judge.document import Document, Status, or_inf
from tuner.judge.problem import Problem
from tuner.judge.status import Check, check
from tuner.plants.spec.block import read_block
from tuner.plants.spec.reading import shipped
from tuner.present.export.chosen import ChosenCandidate, choose, plain_pid
from tuner.present.export.settings import page
from tuner.present.export.text import symbols
from tuner.text import Grid, listed, percentage, quantity

_FIGURES = {"cost": "Cost", "ms": "Ms", "noise_gain": "Noise gain", "overshoot": "Overshoot, %"}
_ANGLES = np.geomspace(1e-4, 3.0, 12)
"""In radians per sample. Two PIDs that agree at all of these are the same."""
_ROUNDING = 1e-7
_SAME_COST = 0.002
"""The judge's costs are good to about half of this share."""


class _Conversion(NamedTuple):
    chosen: ChosenCandidate
    original: PID
    converted: BlockPID
    check: Check
    """Of the converted design."""

    @property
    def rank(self) -> tuple[int, float]:
        return self.check.status.rank, or_inf(self.check.figures["cost"])


def _convert(problem: Problem, fitter: BlockFitter, chosen: ChosenCandidate) -> _Conversion:
    pid = plain_pid(chosen.controller)
    if pid is None:
        raise NotApplicableError("A block runs a plain PID, and this design is more than that.")
    if not (pid.kp.any() or pid.ki.any() or pid.kd.any()):
        raise NotApplicableError("Every gain of it is zero.")
    is_there = isinstance(pid, BlockPID) and pid.block.definition == fitter.block
    if pid.has_cross_terms:
        raise NotApplicableError("A block runs one loop, and this design has cross terms between the loops.")
    converted = pid if isinstance(pid, BlockPID) and is_there else fitter.matching(pid)
    return _Conversion(chosen, pid, converted, check(problem, converted))


def _best(problem: Problem, fitter: BlockFitter, document: Document, symbol: str | None) -> _Conversion:
    conversions = []
    obstacles = []
    for candidate in document.candidates:
        if candidate.controller and candidate.status != Status.UNSTABLE and plain_pid(candidate.controller.controller):
            try:
                conversions.append(_convert(problem, fitter, choose(document, candidate.name, symbol)))
            except NotApplicableError as error:
                obstacles.append(str(error))
    if not conversions:
        why = obstacles[0] if obstacles else _retune(fitter)
        raise InputError(f"--block: this run has no stable design that {fitter.block.name} can run. {why}")
    return min(conversions, key=lambda conversion: conversion.rank)


def _retune(fitter: BlockFitter) -> str:
    block = fitter.block
    name = block.name if block.name in shipped("blocks") else f"{block.name}.toml"
    spans = ", ".join(f"{signal} = [{low:g}, {high:g}]" for signal, (low, high) in block.spans.items())
    value = f'{{ like = "{name}", spans = {{ {spans} }} }}' if spans else f'"{name}"'
    return f"To tune for it, write block = {value} at the top of the study, and run that again."


def _agreement(first: PID, second: PID, sample_time: float) -> tuple[bool, bool]:
    """Whether they answer the set points alike, and the measurements, away from the limits."""
    systems = (pid.batched().linear(sample_time).item(0) for pid in (first, second))
    one, other = (np.array([system.at(z) for z in np.exp(1j * _ANGLES)]) for system in systems)
    alike = np.isclose(one, other, rtol=_ROUNDING, atol=0)
    setpoints, measurements = np.split(alike, 2, axis=-1)
    return bool(setpoints.all()), bool(measurements.all())


def _changes(conversion: _Conversion, sample_time: float) -> Iterator[str]:
    original, converted = conversion.original, conversion.converted
    same_setpoints, same_feedback = _agreement(original, converted, sample_time)
    if same_setpoints and same_feedback:
        yield "The conversion is exact while no input is at a limit. At a limit, the block's own anti-windup acts."
        return
    changes = converted.differences(original)
    on_error = converted.block.definition.law.derivative_on == "error"
    was_on_error = isinstance(original, BlockPID) and original.block.definition.law.derivative_on == "error"
    if converted.has_derivative and on_error != was_on_error:
        changes.append(f"its derivative on the {'error' if on_error else 'measurement'}")
    reason = listed(changes) or "another discrete form"
    yield f"The conversion is not exact: the block has {reason}. These are the nearest settings."
    if same_feedback:
        yield "Its margins and its answer to loads are the same, and only its answer to set points differs."


def _dearest_variant(problem: Problem, converted: BlockPID, cost: float) -> Iterator[str]:
    costs = {words: or_inf(check(problem, variant).figures["cost"]) for words, variant in converted.variants().items()}
    dearest = max(costs, key=costs.__getitem__, default=None)
    if dearest and 0 < (1 + _SAME_COST) * cost < costs[dearest] < np.inf:
        yield f"The cost rises by {percentage(costs[dearest] / cost - 1)} {dearest}."


def _comparison(problem: Problem, fitter: BlockFitter, conversion: _Conversion) -> str:
    before, after = check(problem, conversion.original), conversion.check
    rows = [["Status", str(before.status), str(after.status)]]
    for key, label in _FIGURES.items():
        figures = [or_inf(found.figures[key]) for found in (before, after)]
        rows.append([label, *(quantity(figure) if np.isfinite(figure) else "-" for figure in figures)])
    grid = Grid("Judged again", ["", "As tuned", f"In {fitter.block.name}"], rows)
    sentences = list(_changes(conversion, problem.sample_time))
    cost_before, cost_after = (or_inf(found.figures["cost"]) for found in (before, after))
    is_dearer = cost_after > (1 + _SAME_COST) * cost_before
    if is_dearer and np.isfinite(cost_after) and cost_before:
        sentences.append(f"It costs {percentage(cost_after / cost_before - 1)} more in this block.")
    sentences += _dearest_variant(problem, conversion.converted, cost_after)
    is_exact = all(_agreement(conversion.original, conversion.converted, problem.sample_time))
    if is_dearer or after.status != Status.OK or not is_exact:
        sentences.append(_retune(fitter))
    return "\n".join([*sentences, "", str(grid)])


def block_page(
    document: Document, candidate: str | None, symbol: str | None, block: str | Path | Mapping[str, Any]
) -> tuple[str, str, list[str]]:
    """The word that its file is named after, the page, and notes for standard error."""
    definition = read_block(dict(block) if isinstance(block, Mapping) else block, Path(), "--block")
    # The limits are those that the run was judged by, whatever today's defaults are.
    problem = Problem(document.study.model_copy(update={"limits": document.limits}))
    with naming("--block"):
        fitter = BlockFitter(
            definition, problem.spec.plant, problem.sample_time, problem.plant.rest[0], problem.spec.scenario
        )
    if candidate is None:
        conversion = _best(problem, fitter, document, symbol)
    else:
        try:
            conversion = _convert(problem, fitter, choose(document, candidate, symbol))
        except NotApplicableError as reason:
            raise InputError(
                f"--block: cannot convert {candidate}. {reason} Name no candidate, to get the one that does best in it."
            ) from None

    chosen = conversion.chosen
    choice = f"Exporting {chosen.name}, which does best in {definition.name}." if candidate is None else ""
    remarks = ""
    if conversion.converted is not conversion.original:
        remarks = _comparison(problem, fitter, conversion)
        chosen = replace(
            chosen,
            name=f"{chosen.name} in {definition.name}",
            status=conversion.check.status,
            reason=conversion.check.reason,
            notes=[],
            deployment=deploy(problem, conversion.converted),
        )
    return f"{chosen.symbol}_{symbols([definition.name])[0]}", page(chosen, Style(), remarks), [choice, chosen.warning]
