"""Finding and reading study and plant files, and merging a plant with its overrides."""

import re
import tomllib
from pathlib import Path
from typing import Any, Literal

from tuner import caps
from tuner.errors import InputError, unknown
from tuner.files import read_text

Shelf = Literal["studies", "plants", "blocks"]

_LONGEST_NAME = 200
"""A longer text is not looked for as a file: the system might refuse it."""
_DEEPEST_PLANT = 8
"""How many plant files may be built on each other."""


def shipped(shelf: Shelf) -> dict[str, Path]:
    """The files installed with the package, by name. A checkout keeps them beside the package, a wheel inside it."""
    package = Path(__file__).parents[2]
    root = package / "_configs" if (package / "_configs").is_dir() else package.parent / "configs"
    return dict(sorted((path.stem, path) for path in (root / shelf).glob("*.toml")))


def locate(study: str | Path) -> Path:
    """The file of a study given by its path or by a shipped name."""
    path = Path(study)
    names = shipped("studies")
    if str(study) in names and not path.is_file():
        return names[str(study)]
    is_bare_name = not path.suffix and path.name == str(study) and len(path.name) < _LONGEST_NAME
    if is_bare_name and not path.exists():
        raise InputError(f"{unknown('study', str(study), names)} (It is no file either; `tuner list` shows the names.)")
    return path


def read_toml(path: Path) -> dict[str, Any]:
    text = read_text(path, caps.FILE_BYTES)
    if re.search(r"^[ \t\[]*(?:[\w\"'-]{1,100}[ \t]*\.[ \t]*){40}", text, re.MULTILINE):
        raise InputError(f"{path}: a key is nested more than 40 levels deep; is it a study file?")
    try:
        return tomllib.loads(text)
    except RecursionError:
        raise InputError(f"{path}: brackets are nested too deeply; is it a study file?") from None
    except ValueError as error:
        found = re.search(r"at line (\d+)", str(error))
        line = text.split("\n")[int(found[1]) - 1].strip()[:200] if found else ""
        raise InputError(f"{path}: not valid TOML: {error}, in {line!r}. {_cure(line, str(error))}") from None


def _cure(line: str, error: str) -> str:
    if "overwrite" in error or "twice" in error or "Duplicate" in error:
        return "The name is a duplicate; give it once."
    if re.search(r"=\s*-?\d+,\d", line):
        return "Write decimals with a point, not a comma: 1.5."
    if re.search("[“”‘’]", line):
        return 'Use straight quotes: "text".'
    if "\xa0" in line:
        return "It holds a non-breaking space; type an ordinary one."
    if "\\" in line:
        return "Write a path with / or in single quotes."
    return 'Write `key = value`, with texts and expressions in "quotes" and numbers like 0.5.'


def merge(base: dict[str, Any], overrides: dict[str, Any]) -> dict[str, Any]:
    """`base` with `overrides` laid over it, key by key."""
    merged = dict(base)
    for key, value in overrides.items():
        both_tables = isinstance(value, dict) and isinstance(base.get(key), dict)
        merged[key] = merge(base[key], value) if both_tables else value
    return merged


def resolve_plant(table: dict[str, Any], folder: Path) -> dict[str, Any]:
    """The `[plant]` table with its `builtin` or `file` and its `operating_point` written out."""
    layers = _layers(table, folder, 0)
    points = []
    point = None
    for layer in layers:
        offered = layer.pop("operating_points", {})
        if not isinstance(offered, dict) or not all(isinstance(item, dict) for item in offered.values()):
            raise InputError("plant.operating_points: expected a table of overrides for each name.")
        points.append(offered)
        point = layer.pop("operating_point", point)
    names = [name for offered in points for name in offered]
    if point is not None and point not in names:
        raise InputError(f"plant.operating_point: {unknown('operating point', str(point), names)}")
    plant: dict[str, Any] = {}
    for layer, offered in zip(layers, points, strict=True):
        for overrides in (layer, offered.get(point, {})):
            underneath = plant
            plant = merge(underneath, overrides)
            for key in ("assumptions", "warnings"):
                old, new = underneath.get(key), overrides.get(key)
                if isinstance(old, list) and isinstance(new, list):  # Those of the plant underneath still hold.
                    plant[key] = old + [item for item in new if item not in old]
    return plant


def _layers(table: dict[str, Any], folder: Path, depth: int) -> list[dict[str, Any]]:
    """The tables that make up a plant, the most basic first."""
    own = dict(table)
    builtin, file = own.pop("builtin", None), own.pop("file", None)
    if builtin is None and file is None:
        return [own]
    if builtin is not None and file is not None:
        raise InputError("plant: give `builtin` or `file`, not both.")
    if depth > _DEEPEST_PLANT:
        raise InputError("plant.file: plant files refer to each other in a circle; write one of them out.")
    plants = shipped("plants")
    if builtin is not None and str(builtin) not in plants:
        raise InputError(f"plant.builtin: {unknown('plant', str(builtin), plants)}")
    path = plants[str(builtin)] if file is None else folder / str(file).replace("\\", "/")
    data = read_toml(path)
    inner = data["plant"] if isinstance(data.get("plant"), dict) else data
    layers = _layers(inner, path.parent, depth + 1)
    known = {name for layer in layers for name in _parameters(layer)}
    used = set(re.findall(r"\w+", repr([layers, {**own, "parameters": None}])))
    for name in _parameters(own):
        # A misspelt override would be a new parameter that nothing uses, and the plant would silently stay as it was.
        if name not in used:
            raise InputError(f"plant.parameters: {unknown('parameter', name, sorted(known))}")
    return [*layers, own]


def _parameters(table: dict[str, Any]) -> list[str]:
    return list(table["parameters"]) if isinstance(table.get("parameters"), dict) else []
