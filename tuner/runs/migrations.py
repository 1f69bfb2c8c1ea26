"""Studies as an earlier release wrote them, so that the checkpoints which it saved are still found."""

from collections.abc import Sequence
from typing import Any

from tuner.plants.spec.block import BlockSpec, is_outdated
from tuner.plants.spec.plant import PlantSpec
from tuner.plants.spec.reading import merge
from tuner.plants.spec.schema import StudySpec


def _sum_of_products(coefficients: Sequence[float], names: list[str]) -> str:
    terms = [f"({value!r})*{name}" for value, name in zip(coefficients, names, strict=True) if value]
    return " + ".join(terms) or "0"


def _with_matrices_as_text(spec: StudySpec) -> StudySpec:
    """The first release had no `plant.state_space`: `from_control` wrote each row of a matrix as an expression."""
    matrices = spec.plant.state_space
    if matrices is None:
        return spec
    names = [*matrices.state_names, *spec.plant.inputs]
    direct = matrices.d or [[0.0] * matrices.input_count] * matrices.output_count
    rates = [_sum_of_products([*a, *b], names) for a, b in zip(matrices.a, matrices.b, strict=True)]
    values = [_sum_of_products([*c, *d], names) for c, d in zip(matrices.c, direct, strict=True)]
    written = {
        "states": {name: {"rate": rate} for name, rate in zip(matrices.state_names, rates, strict=True)},
        "outputs": {name: {"value": value} for name, value in zip(spec.plant.outputs, values, strict=True)},
    }
    own = spec.plant.model_dump(exclude_defaults=True, exclude={"state_space"})
    return spec.model_copy(update={"plant": PlantSpec.model_validate(merge(written, own))})


def as_first_released(spec: StudySpec) -> StudySpec:
    """The first release held the limits at the start alone, and had no key to say so. The papers' replays now do."""
    limits = spec.limits.model_copy(update={"at": "everywhere"})
    return _with_matrices_as_text(spec).model_copy(update={"limits": limits})


def with_blocks_as_saved(spec: StudySpec, saved: StudySpec) -> StudySpec:
    """A study holds a copy of each block. Where a shipped one has since been corrected, this has the saved copy."""
    blocks = [saved.block, *(strategy.block for strategy in saved.strategy)]
    copies = [block for block in blocks if block and is_outdated(block)]

    def as_saved(block: BlockSpec | bool | None) -> dict[str, Any]:
        if isinstance(block, BlockSpec) and block.verified != "no":
            for copy in copies:
                if (copy.name, copy.spans) == (block.name, block.spans):
                    return {"block": copy}
        return {}

    strategies = [strategy.model_copy(update=as_saved(strategy.block)) for strategy in spec.strategy]
    return spec.model_copy(update={"strategy": strategies} | as_saved(spec.block))
