"""The fitted models as a notebook shows them."""

from collections.abc import Sequence

from tuner.estimate.identification.output_fit import Fit
from tuner.present.report.blocks import Block, Code, DataTable, Text
from tuner.present.report.view import number


def model_blocks(fits: Sequence[Fit]) -> list[Block]:
    blocks: list[Block] = []
    for fit in fits:
        rows = [
            [name, label, number(each.value), f"{number(each.low)} to {number(each.high)}"]
            for name in fit.models
            for label, each in fit.estimates(name).items()
        ]
        formulas = [f"from {name} ({model.title}): {model.formula()}" for name, model in fit.models.items()]
        table = DataTable(["From", "Parameter", "Value", "95 % range"], rows, fit.heading, words=(0, 1))
        blocks += [table, Code(formulas)]
        if fit.present_pid:
            blocks.append(Text(f"The PID in control of {fit.present_pid.input}: {fit.present_pid}"))
    return blocks
