"""Pole placement by linear matrix inequalities: which region to ask for, at which operating points, and what to say."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cache
from typing import Annotated, NamedTuple, Self

import numpy as np
from pydantic import Field, model_validator

from tuner.arrays import Floats
from tuner.errors import NotApplicableError
from tuner.judge.document import PointPoles, PoleRegion
from tuner.judge.problem import Problem
from tuner.plants.spec.fields import Number, Positive
from tuner.strategies.base import Design, Strategy
from tuner.strategies.search import Found, Search
from tuner.strategies.state_feedback import lmi_notes
from tuner.strategies.state_feedback.lmi_points import loop_poles, models_at, points
from tuner.strategies.state_feedback.lmi_region import Edges, Region, specified_edges
from tuner.strategies.state_feedback.lmi_search import Placed, Placement
from tuner.strategies.state_feedback.lmi_solver import NoGain, Plants
from tuner.strategies.state_feedback.quadratic import Quadratic, QuadraticOptions, pole_pairs, with_integrators

# The factors by which a plan may raise the cost before it gives way to one that asks for less.
_PRICE_OF_SPECIFICATION = 1.25
"""The judge holds a design to the specification itself, so the region is only a means to it."""
_PRICE_OF_POINTS_WITH_OBSERVER = 1.05
"""Away from the observer's own point, the poles that are placed are not quite the loop's."""
_ANY_PRICE = 100.0
_TEXTBOOK_LOAD_NOISE = 100.0


class LmiOptions(QuadraticOptions):
    decay: Positive | None = None
    """Every pole's real part is below −decay, in radians per time unit. Default: near the best regulator's poles."""
    damping: Annotated[Number, Field(gt=0, lt=0.98)] | None = None
    """Every pole's damping ratio is above this. Default: from `limits.overshoot`, or else as for `decay`."""
    radius: Positive | None = None
    """Every pole's size is below this, in radians per time unit. Default: as for `decay`."""

    @model_validator(mode="after")
    def _not_empty(self) -> Self:
        if self.decay and self.radius and self.decay >= self.radius:
            raise ValueError("the region is empty; make decay smaller than radius")
        return self


class _LmiPlan(NamedTuple):
    """What one attempt asks for, beyond the strategy's own options."""

    specified: Edges
    everywhere: bool
    """Whether the poles are placed at several operating points, or at the design model's alone."""


class _Designer:
    def __init__(self, problem: Problem, options: LmiOptions, search: Search) -> None:
        self.family = family = Quadratic(problem, options, search)
        self.given = Edges(options.decay, options.damping, options.radius)
        self.specified = specified_edges(problem.limits.overshoot, problem.limits.settling_time).without(self.given)
        self.points = points(problem, family.model)
        models = models_at(problem, family.model, self.points) or [family.model.system]
        pairs = [with_integrators(replace(family.model, system=system).controlled) for system in models]
        self.plants = Plants(np.array([a for a, _ in pairs]), np.array([b for _, b in pairs]))
        self._regulator = cache(family.tune)

    def _plans(self) -> list[_LmiPlan]:
        """From the one that asks the most."""
        reaches = (True, False) if len(self.plants.a) > 1 else (False,)
        return [_LmiPlan(edges, everywhere) for everywhere in reaches for edges in self.specified.subsets()]

    def _placement(self, plan: _LmiPlan) -> Placement:
        edges = self.given.before(plan.specified)
        # The optimal poles end up about twice as far left as the shift.
        shift = (edges.decay or 0.0) / 2 / self.family.model.frequency
        plants = self.plants if plan.everywhere else Plants(self.plants.a[:1], self.plants.b[:1])
        return Placement(self.family, plants, edges, shift)

    def _is_worth(self, plan: _LmiPlan, found: Found, other: Found) -> bool:
        """Whether a plan's design costs little enough beside another design, which was asked for less."""
        price = _ANY_PRICE
        if any(plan.specified):
            price = _PRICE_OF_SPECIFICATION
        elif plan.everywhere and self.family.model.reader is None:
            price = _PRICE_OF_POINTS_WITH_OBSERVER
        return bool(other.lead_over(found) <= np.log(price))

    def _details(self, gain: Floats, region: Region, plan: _LmiPlan) -> dict[str, object]:
        unit = self.family.model.frequency
        by_point = [
            PointPoles(where=point.words, poles=pole_pairs(poles * unit), placed=plan.everywhere or index == 0)
            for index, (point, poles) in enumerate(zip(self.points, self.plants.poles(gain), strict=False))
        ]
        edges = PoleRegion(**region.scaled(unit)._asdict())
        return {"region": edges, "poles": self.family.poles(gain), "operating_points": by_point}

    def _on_points(self, plan: _LmiPlan, outcomes: dict[_LmiPlan, Placed | NoGain]) -> list[str]:
        if len(self.points) == 1:
            return []
        if plan.everywhere:
            return [lmi_notes.placed_everywhere(self.points, observer=self.family.model.reader is None)]
        refused = outcomes.get(_LmiPlan(Edges(), everywhere=True))
        return [lmi_notes.placed_at_one(self.points, refused, outcomes[plan])]

    def textbook(self) -> Iterator[Design]:
        """With plain weights, in the region that the strategy's options give."""
        family = self.family
        plain = family.uniform(np.ones(1), np.ones(1), np.full(1, _TEXTBOOK_LOAD_NOISE))
        for plan in self._plans():
            if any(plan.specified):
                continue
            first = self._placement(plan).first({name: value[0] for name, value in plain.items()})
            if not isinstance(first, NoGain):
                solution, region = first
                controller = family.controller(solution.gain[None], plain).take(0)
                yield Design(controller, True, self._details(solution.gain, region, plan), family.notes)
                return

    def _try_plans(self, lqi: Found) -> tuple[_LmiPlan, Placed, dict[_LmiPlan, Placed | NoGain]]:
        """The first plan that is worth its price, with its design; and what came of each plan that was tried."""
        outcomes: dict[_LmiPlan, Placed | NoGain] = {}
        for plan in self._plans():
            placement = self._placement(plan)
            outcomes[plan] = outcome = placement.tune(self._regulator(placement.shift))
            if isinstance(outcome, Placed) and outcome.found.within_limits and self._is_worth(plan, outcome.found, lqi):
                return plan, outcome, outcomes
        designs = {plan: outcome for plan, outcome in outcomes.items() if isinstance(outcome, Placed)}
        if not designs:
            raise NotApplicableError(next(reason.value for reason in NoGain if reason in outcomes.values()))
        best = min(placed.found for placed in designs.values())
        plan = next(plan for plan, placed in designs.items() if self._is_worth(plan, placed.found, best))
        return plan, designs[plan], outcomes

    def tuned(self) -> Design:
        family = self.family
        lqi = self._regulator(0.0)
        plan, placed, outcomes = self._try_plans(lqi)
        region = placed.region.scaled(family.model.frequency)
        in_full = outcomes[plan._replace(specified=self.specified)]
        loops = [loop_poles(family.problem, placed.found.controller, point) for point in self.points]
        notes = [
            *family.notes,
            *lmi_notes.specification(self.specified, plan.specified, in_full, placed),
            *self._on_points(plan, outcomes),
            *lmi_notes.whole_loop(region, self.points, loops),
            *lmi_notes.beside_lqi(placed.found, lqi),
        ]
        design = Design.of(placed.found, notes, **self._details(placed.gain, placed.region, plan))
        # Where no edge was asked for, the gain is close to the regulator's, so a limit costs both the same.
        return design if any(self.given.before(plan.specified)) else replace(design, found=lqi)


def _design(problem: Problem, options: LmiOptions, search: Search) -> Iterator[Design]:
    designer = _Designer(problem, options, search)
    if any(designer.given):
        yield from designer.textbook()
    yield designer.tuned()


LMI = Strategy(
    "State feedback with its poles in an LMI region, an observer and integral action",
    "state-feedback",
    LmiOptions,
    _design,
    effort=10,
)
