"""The study file's JSON Schema: the tables as a user writes them, with each kind's own options."""

import ast
import inspect
from contextlib import suppress
from itertools import pairwise
from textwrap import dedent
from typing import Any

from pydantic.json_schema import GenerateJsonSchema, models_json_schema

from tuner.plants.spec.fields import Table
from tuner.plants.spec.schema import StudySpec
from tuner.strategies import STRATEGIES


def _attribute_docstrings(table: type[Table]) -> dict[str, str]:
    """Its own and its bases', by field. Pydantic would read them at every import, which takes a tenth of a second."""
    found = {}
    for base in reversed(table.__mro__):
        if issubclass(base, Table):
            with suppress(OSError, TypeError):  # A class that was typed at a prompt has no source.
                (definition,) = ast.parse(dedent(inspect.getsource(base))).body
                for first, second in pairwise(ast.iter_child_nodes(definition)):
                    match first, second:
                        case ast.AnnAssign(target=ast.Name(id=name)), ast.Expr(value=ast.Constant(value=str(text))):
                            found[name] = inspect.cleandoc(text)
    return found


class _ForToml(GenerateJsonSchema):
    def model_schema(self, schema: Any) -> Any:
        table = super().model_schema(schema)
        if issubclass(model := schema["cls"], Table):
            for name, text in _attribute_docstrings(model).items():
                table["properties"][model.model_fields[name].alias or name]["description"] = text
        return table

    def nullable_schema(self, schema: Any) -> Any:
        return self.generate_inner(schema["schema"])  # TOML has no null: the key is left out instead.

    def field_title_should_be_set(self, schema: Any) -> bool:
        return False


def study_schema() -> dict[str, Any]:
    models: list[Any] = [StudySpec, *(strategy.options for strategy in STRATEGIES.values())]
    tables = models_json_schema([(model, "validation") for model in models], schema_generator=_ForToml)[1]["$defs"]
    text = {"type": "string"}

    # A plant may be built on another, so any of its keys may be left to that one.
    for name in ("PlantSpec", "StateSpace"):
        tables[name].pop("required", None)
    tables["PlantSpec"]["properties"] |= {
        "builtin": text | {"description": "The name of a shipped plant; the other keys override it."},
        "file": text | {"description": "The path of a plant file; the other keys override it."},
        "operating_point": text,
        "operating_points": {"type": "object", "additionalProperties": {"$ref": "#/$defs/PlantSpec"}},
    }
    for table in tables.values():
        for key in {"fis", "overshoot", "gain_error", "time_error"} & table.get("properties", {}).keys():
            table["properties"][key] = {"anyOf": [text, table["properties"][key]]}

    # A block is a name or a file, and a table may be laid over another block.
    tables["BlockSpec"].pop("required")
    tables["BlockLaw"].pop("required")
    tables["BlockSpec"]["properties"]["like"] = text | {"description": "A block that the other keys override."}
    tables["Setting"] = {"anyOf": [text, tables["Setting"]]}
    block = {"anyOf": [text, {"const": False}, {"$ref": "#/$defs/BlockSpec"}]}
    tables["StudySpec"]["properties"]["block"] = block

    kinds = []
    for kind, strategy in STRATEGIES.items():
        options = tables[strategy.options.__name__]
        keys = {"kind": {"const": kind}, "name": text} | options["properties"]
        if strategy.family == "pid":
            keys["block"] = block
        kinds.append(
            options | {"title": kind, "description": strategy.summary, "properties": keys, "required": ["kind"]}
        )
    for strategy in STRATEGIES.values():
        tables.pop(strategy.options.__name__, None)
    tables["StrategySpec"] = {"oneOf": kinds}
    root = tables.pop("StudySpec") | {"title": "looptuner study"}
    return {"$schema": GenerateJsonSchema.schema_dialect, **root, "$defs": tables}
