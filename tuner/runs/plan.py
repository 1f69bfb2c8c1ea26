"""From a study's tables to a checked list of strategies on a problem."""

from pathlib import Path
from typing import Any

from tuner.controllers import BlockFitter
from tuner.controllers.fuzzy import from_skfuzzy, is_control_system, read_fis
from tuner.controllers.fuzzy.parts import INFINITIES
from tuner.errors import InputError, naming, unknown
from tuner.judge.limits import LIMITS, SHIPPED_LIMITS, limits_in_force
from tuner.judge.problem import Problem
from tuner.judge.sensor_scales import with_sensor_scales
from tuner.plants.spec.block import read_block
from tuner.plants.spec.fields import validate
from tuner.plants.spec.reading import resolve_plant
from tuner.plants.spec.schema import StrategySpec, StudySpec, require_distinct
from tuner.runs.standard import standard_comparison
from tuner.strategies import STRATEGIES
from tuner.strategies.base import Options

TEXTBOOK = "-textbook"


def _infinities_as_text(value: Any) -> Any:
    """A study travels as JSON, in which TOML's inf would become null."""
    if isinstance(value, dict):
        return {key: _infinities_as_text(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_infinities_as_text(item) for item in value]
    return INFINITIES.get(value, value) if isinstance(value, float) else value


def _written_out(system: Any, folder: Path) -> Any:
    if is_control_system(system):
        return from_skfuzzy(system).model_dump(mode="json")
    if isinstance(system, str):
        return read_fis(folder / system.replace("\\", "/")).model_dump(mode="json")
    return _infinities_as_text(system)


def _with_systems(table: Any, folder: Path) -> Any:
    """A strategy's table with each .fis file read in, so that the study needs no other file from here on."""
    if not isinstance(table, dict):
        return table
    return {
        key: _written_out(value, folder) if key == "fis" else _with_systems(value, folder)
        for key, value in table.items()
    }


def _with_block(table: Any, folder: Path, place: str) -> Any:
    """A study's or a strategy's table, with its block's file read in."""
    if not isinstance(table, dict) or table.get("block") is None or table["block"] is False:
        return table
    return table | {"block": read_block(table["block"], folder, place)}


def _with_added_limits(limits: dict[str, Any]) -> dict[str, Any]:
    """The values of limits that a program has registered travel in a table of their own."""
    added = {key: value for key, value in limits.items() if key in LIMITS.keys() - SHIPPED_LIMITS}
    own = {key: value for key, value in limits.items() if key not in added}
    return own | {"added": added} if added else own


def resolve(data: dict[str, Any], folder: Path) -> StudySpec:
    """The study with its plant, scales, fuzzy systems, blocks and strategies written out. Paths start at `folder`."""
    data = _with_block(dict(data), folder, "block")
    if data.get("block") is False:
        del data["block"]
    if isinstance(data.get("plant"), dict):
        data["plant"] = resolve_plant(data["plant"], folder)
    if isinstance(data.get("limits"), dict):
        data["limits"] = _with_added_limits(data["limits"])
    if isinstance(data.get("strategy"), list):
        data["strategy"] = [
            _with_block(_with_systems(table, folder), folder, f"strategy[{number}].block")
            for number, table in enumerate(data["strategy"], 1)
        ]
    spec = with_sensor_scales(validate(StudySpec, data))
    if spec.strategy:
        return spec
    return spec.model_copy(update={"strategy": standard_comparison(spec)})


def options_of(strategy: StrategySpec, place: str = "strategy") -> Options:
    if strategy.kind not in STRATEGIES:
        raise InputError(f"{place}.kind: {unknown('kind', strategy.kind, STRATEGIES)}")
    return validate(STRATEGIES[strategy.kind].options, strategy.model_extra or {}, place)


def block_of(problem: Problem, strategy: StrategySpec) -> BlockFitter | None:
    """Its own, or the study's if it designs a PID."""
    designs_pid = STRATEGIES[strategy.kind].family == "pid" and options_of(strategy).gives_pid
    if strategy.block and not designs_pid:
        raise InputError("block: a PID block cannot run this kind of controller; remove the key.")
    block = problem.spec.block if strategy.block is None else strategy.block
    if not block or not designs_pid:
        return None
    with naming("block"):
        return BlockFitter(block, problem.spec.plant, problem.sample_time, problem.plant.rest[0], problem.spec.scenario)


def check_study(problem: Problem) -> None:
    """Whether its limits and its strategies fit its plant."""
    for limit in limits_in_force(problem, problem.spec.limits):
        limit.require_sense(problem)
    if problem.spec.block:
        block_of(problem, StrategySpec(kind="optimal-pid"))
    strategies = problem.spec.strategy
    for number, strategy in enumerate(strategies, 1):
        options = options_of(strategy, f"strategy[{number}]")
        try:
            options.check(problem)
            options.check_block(problem, block_of(problem, strategy))
        except InputError as error:
            raise InputError(f"strategy[{number}].{error}") from None
    labels = [strategy.label for strategy in strategies]
    try:
        require_distinct("strategies", labels)
        require_distinct("candidates", labels + [item.label + TEXTBOOK for item in strategies if item.kind != "fixed"])
    except ValueError as error:
        raise InputError(f"strategy: {error}.") from None


def strategy_names(spec: StudySpec) -> list[str]:
    """All that `--only` can name."""
    return [name for strategy in spec.strategy for name in (strategy.label, strategy.kind)]


def choose(spec: StudySpec, only: list[str] | None) -> list[StrategySpec]:
    """The strategies with these names or kinds."""
    known = strategy_names(spec)
    for name in only or []:
        if name not in known:
            raise InputError(f"--only: in this study, {unknown('strategy', name, dict.fromkeys(known))}")
    return [strategy for strategy in spec.strategy if not only or strategy.label in only or strategy.kind in only]
