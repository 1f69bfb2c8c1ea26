"""The fuzzy systems that come with looptuner. Every variable runs from -1 to 1."""

from functools import cache

from tuner.controllers.fuzzy.parts import ANY, FuzzyTerm, Rule, Variable
from tuner.controllers.fuzzy.system import FuzzySystem


def _variable(name: str, **corners: tuple[float, ...]) -> Variable:
    terms = (
        FuzzyTerm(name=key, shape="trimf" if len(at) == 3 else "trapmf", parameters=at) for key, at in corners.items()
    )
    return Variable(name=name, terms=tuple(terms))


@cache
def standard_pi() -> FuzzySystem:
    """The 25-rule Mamdani PI: five even triangles a variable, min, max and centroid.

    With terms numbered 0 to 4, inputs in terms i and j give the output term i + j - 2, held within 0 to 4.
    The surface is odd and symmetric in its inputs, and reaches ±5/6.
    """
    names = ("NB", "NS", "Z", "PS", "PB")
    peaks = (-1.0, -0.5, 0.0, 0.5, 1.0)
    triangles = {name: (peak - 0.5, peak, peak + 0.5) for name, peak in zip(names, peaks, strict=True)}
    return FuzzySystem(
        name="fuzzy_pi",
        inputs=(_variable("error", **triangles), _variable("integral", **triangles)),
        outputs=(_variable("output", **triangles),),
        rules=tuple(
            Rule(when=(first, second), then=(names[min(max(i + j - 2, 0), 4)],))
            for i, first in enumerate(names)
            for j, second in enumerate(names)
        ),
    )


@cache
def standard_pd() -> FuzzySystem:
    """The same 25 rules, on the error and its rate of change."""
    system = standard_pi()
    error, integral = system.inputs
    rate = integral.model_copy(update={"name": "rate"})
    return system.model_copy(update={"name": "fuzzy_pd", "inputs": (error, rate)})


@cache
def gain_supervisor() -> FuzzySystem:
    """How far to raise or lower a PID's gains, from the error and its rate of change: from -0.75 to 0.75.

    It raises them while the error is large or growing, and lowers them while a small error is closing fast.
    It is zero for |error| <= 0.25 with |rate| <= 0.125, so that near the set point the loop is the plain PID and
    has its margins. Changing the sign of both inputs leaves it as it is.
    """
    error = _variable(
        "error",
        NB=(-2, -1, -0.75, -0.25),
        NS=(-0.75, -0.25, 0),
        Z=(-0.25, 0, 0.25),
        PS=(0, 0.25, 0.75),
        PB=(0.25, 0.75, 1, 2),
    )
    rate = _variable(
        "rate", falling=(-2, -1, -0.75, -0.125), steady=(-0.75, -0.125, 0.125, 0.75), rising=(0.125, 0.75, 1, 2)
    )
    change = _variable("gain_change", lower=(-1, -0.75, -0.5), same=(-0.25, 0, 0.25), higher=(0.5, 0.75, 1))
    table = (
        ("NB", ANY, "higher"),
        ("NS", "falling", "higher"),
        ("NS", "steady", "same"),
        ("NS", "rising", "lower"),
        ("Z", ANY, "same"),
        ("PS", "falling", "lower"),
        ("PS", "steady", "same"),
        ("PS", "rising", "higher"),
        ("PB", ANY, "higher"),
    )
    return FuzzySystem(
        name="gain_supervisor",
        inputs=(error, rate),
        outputs=(change,),
        rules=tuple(Rule(when=row[:2], then=row[2:]) for row in table),
        # Products and sums blend the rules linearly, with none of the creases of min and max.
        and_method="prod",
        implication="prod",
        aggregation="sum",
    )
