"""The user's study, and the same study with other parameters. Its comments, its order and all else stay."""

import os
import tomllib
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import tomlkit

from tuner import caps
from tuner.errors import InputError, naming
from tuner.estimate.draft import Draft, Tables, has, reach
from tuner.files import read_text
from tuner.judge.problem import Problem
from tuner.plants.spec.fields import validate
from tuner.plants.spec.plant import PlantSpec
from tuner.plants.spec.python_values import overridden
from tuner.plants.spec.reading import locate, read_toml, resolve_plant
from tuner.plants.spec.schema import StudySpec
from tuner.runs.plan import resolve
from tuner.study import Study


@dataclass(frozen=True)
class StudyFile:
    name: str
    """For messages."""
    spec: StudySpec
    content: str | Mapping[str, Any]
    """The file's text, or the tables of a study that came from Python."""
    path: Path | None = None

    @property
    def folder(self) -> Path:
        """Where its relative paths start."""
        return self.path.parent if self.path else Path()

    @classmethod
    def of(cls, study: Study | str | Path | Mapping[str, Any]) -> "StudyFile":
        if isinstance(study, Study):
            spec = study._problem.spec
            return cls("study", spec, spec.model_dump(exclude_unset=True))
        if isinstance(study, Mapping):
            tables = overridden(study, {})
            with naming("study"):
                return cls("study", resolve(tables, Path()), tables)
        path = locate(study)
        with naming(str(study)):
            return cls(str(study), resolve(read_toml(path), path.parent), read_text(path, caps.FILE_BYTES), path)


def _plain(value: Any) -> Any:
    """Tables from Python, as TOML can hold them: without None."""
    if hasattr(value, "model_dump"):
        value = value.model_dump(exclude_unset=True)
    if isinstance(value, Mapping):
        return {key: _plain(item) for key, item in value.items() if item is not None}
    return [_plain(item) for item in value] if isinstance(value, list | tuple) else value


class Revision(Draft):
    """A study that is being changed, to be saved in `folder`."""

    def __init__(self, source: StudyFile, folder: Path) -> None:
        self.source = source
        self.folder = folder
        text = source.content if isinstance(source.content, str) else tomlkit.dumps(_plain(source.content))
        super().__init__(text)
        if folder.resolve() != source.folder.resolve():
            for table, key in self._paths():
                table[key] = self._from_new_folder(table[key])

    def _paths(self) -> Iterator[tuple[Tables, str]]:
        """Where the study names other files."""
        if "file" in self.document["plant"]:
            yield self.document["plant"], "file"
        tables = list(self.document.get("strategy", []))
        while tables:
            table = tables.pop()
            tables += [value for value in table.values() if isinstance(value, Mapping)]
            if isinstance(table.get("fis"), str):
                yield table, "fis"

    def _from_new_folder(self, text: str) -> str:
        path = Path(text.replace("\\", "/"))
        if path.is_absolute():
            return text
        target = (self.source.folder / path).resolve()
        try:
            return Path(os.path.relpath(target, self.folder.resolve())).as_posix()
        except ValueError:  # It is on another drive.
            return target.as_posix()

    def set_parameter(self, name: str, value: float) -> None:
        """A parameter, or a signal's setting such as v1.lag or v1.nominal."""
        plant = self.source.spec.plant
        signal, _, key = name.rpartition(".")
        if not signal:
            keys = ["parameters", name]
        elif signal in plant.inputs:
            keys = ["inputs", signal, key]
        else:
            keys = ["outputs", signal if signal in plant.outputs else signal.removeprefix("outputs."), key]
        own = reach(self.document, "plant")
        # The chosen operating point overrides the plant's own tables.
        at_point = ["operating_points", own.get("operating_point", ""), *keys]
        if has(own, at_point):
            keys = at_point
        elif signal and "file" not in own and "builtin" not in own:
            # A transfer matrix may leave its signals' tables out, but only all together or in their order.
            for each in getattr(plant, keys[0]):
                reach(own, keys[0], each)
        reach(own, *keys[:-1])[keys[-1]] = value

    def plant(self) -> PlantSpec:
        """As `tuner run` will read it."""
        return validate(PlantSpec, resolve_plant(tomllib.loads(self.text())["plant"], self.folder), "plant")

    def obstacle(self) -> str | None:
        """Why `tuner run` would refuse the study, or find nothing to tune."""
        try:
            problem = Problem(resolve(tomllib.loads(self.text()), self.folder))
            problem.require_tuning_scenario()
            problem.require_reachable_limits()
            return problem.analysis.obstacle
        except InputError as error:
            return str(error)
