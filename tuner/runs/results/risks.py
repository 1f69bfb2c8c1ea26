"""What could go wrong with one design, or with the study as a whole, and what was checked and found sound."""

from collections.abc import Iterator
from math import inf

from tuner.judge.document import CandidateResult, ScenarioFigures, Status, or_inf
from tuner.judge.linear_figures import leaves_no_offset
from tuner.judge.places import Ground
from tuner.plants.spec.schema import Limits, PlantSpec, StudySpec
from tuner.runs.results.evidence import Finding, other_plants, recoveries, stress_failures
from tuner.text import listed, percentage, quantity

_LARGE_OVERSHOOT = 25.0
"""In per cent."""
_NOTABLE_OVERSHOOT = 5.0
"""In per cent of the step: what a wrong model may add without a word."""
_LARGE_KICK = 5.0
"""Times the lasting move of the input."""
_COUNTLESS = 100
"""Beyond this ratio the lasting move is next to nothing, and the figure itself means little."""
_MOVING_GAIN = 2.0
"""A plant whose gain moves by this factor over the tuning scenarios makes fixed gains a compromise."""
_WELL_ABOVE = 1.05
"""Where the limits hold at the start alone, an Ms elsewhere above this multiple of the limit is a risk."""
_LARGE_INPUT_PEAK = 2.5
_INPUT_PEAK_OVER_MS = 1.5
"""The sensitivity peak at the plant input is a risk if it is above both the first, and the second times Ms."""
_FAR_BEYOND_SCALE = 2
"""An input without limits is a risk if it moves by more than this multiple of its scale."""
_NO_OFFSET = 1e-4
"""As a share of an output's scale."""
_MOST_NAMED = 4
"""Steps or steady states that the verdict lists."""
_FITTED = "A linear model fitted to "
"""How the assumptions of a study from `tuner identify` begin. Before `plant.warnings`, the fit's warnings followed."""


def _tuning_runs(candidate: CandidateResult) -> dict[str, ScenarioFigures]:
    return {name: run for name, run in candidate.scenarios.items() if run.use == "tune"} or candidate.scenarios


def _steps(candidate: CandidateResult, study: StudySpec) -> Iterator[Finding]:
    runs = _tuning_runs(candidate)
    overshoots = [
        (size, output, name) for name, run in runs.items() for output, size in run.clear_overshoot.items() if size
    ]
    size, output, scenario = max(overshoots, default=(0.0, "", ""))
    if size > _LARGE_OVERSHOOT and study.limits.overshoot is None:
        text = f"It overshoots: {output} by {size:.0f} % of its step in {scenario}. `limits.overshoot` would cap that."
        yield Finding(True, text)
    kick = max((run.kick for run in runs.values() if run.kick), key=lambda kick: kick.ratio, default=None)
    if kick and kick.ratio > _LARGE_KICK:
        peak = quantity(kick.peak, study.plant.inputs[kick.input].unit, 3)
        ratio = quantity(kick.ratio, digits=2) if kick.ratio < _COUNTLESS else f"over {_COUNTLESS}"
        text = f"A set-point step kicks {kick.input} by {peak}, {ratio} times the move that the step needs in the end."
        cures = {
            "its `rate_limit`": study.plant.inputs[kick.input].rate_limit,
            "`limits.movement`": study.limits.movement,
        }
        # With either of them set, the user has already said what the actuator may do.
        if not any(cures.values()):
            text += f" If the actuator should not take that, set {', or '.join(cures)}."
        yield Finding(True, text)
    unsettled = [
        f"{output} in {name}"
        for name, run in runs.items()
        for output, size in run.overshoot.items()
        if size is not None and run.settling_time[output] is None and not (run.warnings or run.noise)
    ]
    if unsettled:
        yield Finding(False, f"A step has not settled to 2 % when its time is up: {listed(unsettled[:_MOST_NAMED])}.")


def _moving_gain(candidate: CandidateResult, study: StudySpec) -> Iterator[Finding]:
    spread = candidate.gain_spread
    assert candidate.controller
    if spread and spread.ratio > _MOVING_GAIN and candidate.controller.controller.schedule is None:
        text = f"The plant's gain {spread.highest} is {quantity(spread.ratio, digits=2)} times that "
        text += spread.lowest
        if slow := [name for name, run in _tuning_runs(candidate).items() if run.unfinished]:
            tried = any(strategy.kind == "fuzzy-scheduled-pid" for strategy in study.strategy)
            cure = "Make" if tried else "Schedule the gains (fuzzy-scheduled-pid), or make"
            yield Finding(
                True,
                f"Fixed gains are too slow for this run ({listed(slow)}). {text}, and gains that are safe at the one "
                f"crawl at the other. {cure} the measurement or the actuator linear.",
            )
        else:
            yield Finding(False, f"{text}, so any fixed gains are a compromise.")


def _feedforward(candidate: CandidateResult, limits: Limits) -> Iterator[Finding]:
    figures = candidate.under_gain_error
    if figures is None:
        return
    text = f"Its feedforward relies on the model: with the actuators' gains {percentage(limits.gain_error)} off, "
    if figures.cost is None:
        yield Finding(True, f"{text}a tuning scenario diverges.")
        return
    text += f"it costs up to {quantity(figures.cost, digits=3)}"
    overshoot = or_inf(figures.overshoot)
    tolerated = max(_LARGE_OVERSHOOT if limits.overshoot is None else limits.overshoot, candidate.overshoot or 0.0)
    # That figure is over all the runs, so it is a step's only if the model's is too.
    clear = max(
        (size or 0.0 for run in _tuning_runs(candidate).values() for size in run.clear_overshoot.values()), default=0
    )
    of_a_step = (candidate.overshoot or 0.0) <= clear + _NOTABLE_OVERSHOOT
    overshoots = of_a_step and overshoot > tolerated + _NOTABLE_OVERSHOOT
    if overshoots:
        text += f" and overshoots by {overshoot:.0f} %"
    harms = figures.cost > or_inf(figures.cost_without) and not figures.needed_for_limits
    if harms:
        text += f"; without the feedforward it would cost {quantity(or_inf(figures.cost_without), digits=3)}"
    text = "; ".join([text, *figures.out_of_bounds])
    yield Finding(overshoots or harms or bool(figures.out_of_bounds), f"{text}.")


def _robustness(candidate: CandidateResult, limits: Limits) -> Iterator[Finding]:
    ms_range = or_inf(candidate.ms_range)
    ms_worst = or_inf(candidate.ms_worst)
    start_alone = "The limits were held at the start alone"
    if ms_worst == inf:
        yield Finding(True, f"{start_alone}, and it is {candidate.worst_case}.")
    elif ms_worst > or_inf(limits.ms_worst):
        yield Finding(True, f"{start_alone}, and its Ms is {ms_worst:.3g} {candidate.worst_case}.")
    elif ms_range > _WELL_ABOVE * or_inf(limits.ms):
        steady = [peak for peak in candidate.places if peak.kind in (Ground.START, Ground.TUNING)]
        highest = max(steady, key=lambda peak: peak.ms)
        yield Finding(True, f"{start_alone}, and its Ms is {ms_range:.3g} {highest.place}.")
    else:
        text = f"Its worst Ms is {ms_worst:.3g}, {candidate.worst_case}"
        ms, place = max(((item.ms, item.ms_place) for item in candidate.outcomes if item.ms), default=(0.0, None))
        if ms > _WELL_ABOVE * ms_worst:
            text += f"; but where no limit holds it, it reaches {ms:.3g}: {place}"
        yield Finding(ms > _WELL_ABOVE * or_inf(limits.ms_worst), f"{text}.")
    spread = candidate.uncertainty
    if spread and spread.unstable_fraction > 0:
        share = percentage(spread.unstable_fraction)
        yield Finding(True, f"It is unstable on {share} of the {spread.samples} sampled plants.")
    ms_input = or_inf(candidate.ms_input)
    if ms_input > max(_INPUT_PEAK_OVER_MS * or_inf(candidate.ms), _LARGE_INPUT_PEAK):
        yield Finding(
            True,
            f"Its sensitivity peak at the plant input is {ms_input:.3g}, so errors in the actuators' "
            "gains matter more than its Ms suggests.",
        )
    if candidate.unstable_alone:
        yield Finding(
            True, "The controller is unstable by itself: if a sensor fails, it drives the inputs to their limits."
        )
    assert candidate.controller
    if candidate.estimated and candidate.controller.controller.schedule is None:
        yield Finding(
            False, "Its Ms and noise gain are estimates from the slopes of its surface; see its simulated margins."
        )


def _offset(candidate: CandidateResult, study: StudySpec) -> Iterator[Finding]:
    """A large one has a warning in its scenario already."""
    assert candidate.controller
    runs = _tuning_runs(candidate)
    if leaves_no_offset(candidate.controller.controller.feedback, study.sample_time):
        return
    if any(run.unfinished for run in runs.values()):
        return
    outputs = study.plant.controlled
    share, output, scenario = max(
        (abs(gap or 0.0) / outputs[output].scale, output, name)
        for name, run in runs.items()
        for output, gap in run.offset.items()
    )
    text = "It has no integral action, so a lasting load leaves an offset"
    if share > _NO_OFFSET:
        gap = quantity(share * outputs[output].scale, outputs[output].unit, 3)
        text += f": {output} ends {gap} from its set point in {scenario}"
    yield Finding(True, f"{text}.")


def _unlimited_moves(candidate: CandidateResult, study: StudySpec) -> Iterator[Finding]:
    for name, item in study.plant.manipulated.items():
        peak = max(run.peak[name] or 0.0 for run in candidate.scenarios.values())
        # A scale of 1 is the default, and says nothing of what the actuator can do.
        if item.min is None and item.max is None and item.scale != 1 and peak > _FAR_BEYOND_SCALE * item.scale:
            move = quantity(peak, item.unit, 3)
            text = f"It moves {name} by {move}, far beyond its scale, and nothing limits that; set min and max."
            yield Finding(True, text)


def _opposed_inputs(candidate: CandidateResult, study: StudySpec) -> Iterator[Finding]:
    def values(inputs: dict[str, float]) -> str:
        return listed(
            f"{name} at {quantity(value, study.plant.inputs[name].unit, 3)}" for name, value in inputs.items()
        )

    if found := candidate.opposition:
        text = f"Its inputs work against each other: {found.where}, it rests with {values(found.inputs)}"
        yield Finding(True, f"{text}, though {values(found.enough)} would do.")


def design_findings(candidate: CandidateResult, study: StudySpec, limits: Limits) -> Iterator[Finding]:
    """Of a design that is ok, whatever its rank. The gravest come first."""
    yield from _opposed_inputs(candidate, study)
    yield from other_plants(candidate)
    yield from (Finding(True, f"It {failure}") for failure in stress_failures(candidate, study))
    yield from _moving_gain(candidate, study)
    for name, run in candidate.scenarios.items():
        yield from (Finding(True, f"In {name}: {warning}") for warning in run.warnings)
    yield from _offset(candidate, study)
    yield from _robustness(candidate, limits)
    yield from _feedforward(candidate, limits)
    yield from (Finding(True, caution) for caution in candidate.cautions)
    yield from recoveries(candidate, study)
    yield from _steps(candidate, study)
    yield from _unlimited_moves(candidate, study)


def _model_warnings(plant: PlantSpec) -> list[str]:
    assumptions = plant.assumptions
    fitted = not plant.warnings and assumptions and assumptions[0].startswith(_FITTED)
    return list(assumptions[1:] if fitted else plant.warnings)


def study_risks(candidates: list[CandidateResult], study: StudySpec) -> Iterator[str]:
    """Those that no choice of design removes. `candidates` are ranked."""
    for warning in _model_warnings(study.plant):
        yield f"About the model: {warning}"
    left_out = next((candidate.left_out for candidate in candidates if candidate.controller), [])
    for point in left_out[:_MOST_NAMED]:
        yield (
            f"Scenario {point.scenario} asks for a steady state {point.place}, but {point.why}, so no limit "
            "was checked there."
        )
    if len(left_out) > _MOST_NAMED:
        yield "More steady states were left out in the same way; the report lists them."
    for candidate in candidates:
        if candidate.status == Status.FAILED:
            text = f"The strategy {candidate.name} failed, so it is missing from the comparison."
            if candidate.traceback:
                text += " Its `traceback` is in results.json."
            yield f"{text} {candidate.reason}"
