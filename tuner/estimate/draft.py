"""Writing what a fit found into a study. Its comments, its order and all else stay."""

from collections.abc import Mapping, MutableMapping, Sequence
from typing import Any

import tomlkit
from tomlkit.items import InlineTable

from tuner import caps
from tuner.text import visible

Tables = MutableMapping[str, Any]

_MOST_WARNINGS = 50


def rounded(value: float, digits: int = 2) -> float:
    return float(f"{value:.{digits}g}")


def reach(table: Tables, *keys: str) -> Tables:
    """The table under these keys, made if it is missing."""
    for key in keys:
        if key not in table:
            table[key] = tomlkit.inline_table()
        table = table[key]
    return table


def has(table: Any, keys: Sequence[str]) -> bool:
    return not keys or (isinstance(table, Mapping) and keys[0] in table and has(table[keys[0]], keys[1:]))


class Draft:
    def __init__(self, text: str) -> None:
        self.document = tomlkit.parse(text if text.endswith("\n") else text + "\n")

    def set_uncertainty(self, name: str, ends: tuple[float, float]) -> None:
        if "uncertainty" not in self.document:
            self.document["uncertainty"] = {"parameters": {}}
        table = reach(self.document, "uncertainty", "parameters")
        signal, _, key = name.rpartition(".")
        if has(table, [signal, key]):  # TOML reads the bare key v1.lag as a table.
            table, name = table[signal], key
        table[name] = list(ends)

    def set_warnings(self, warnings: Sequence[str], mark: str = "") -> None:
        """They replace those that start with `mark`, and start with it themselves."""
        plant = reach(self.document, "plant")
        if not warnings and "warnings" not in plant:
            return
        if "warnings" not in plant:
            plant["warnings"] = tomlkit.array()
        listed = plant["warnings"].multiline(not isinstance(plant, InlineTable))
        for index in reversed(range(len(listed))):
            if listed[index].startswith(mark):
                del listed[index]
        listed.extend(visible(mark + warning)[: caps.TEXT_LENGTH] for warning in warnings[:_MOST_WARNINGS])

    def set_supported(self, supported: bool) -> None:
        plant = reach(self.document, "plant")
        if supported:
            plant.pop("supported", None)
            return
        refusal = tomlkit.item(False)
        if not isinstance(plant, InlineTable):
            refusal.comment("no settings until a better test is fitted; delete this line to overrule that")
        plant["supported"] = refusal

    def text(self) -> str:
        return tomlkit.dumps(self.document)
