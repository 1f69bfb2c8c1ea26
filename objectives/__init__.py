"""What "good" means for a control loop. Arrays go in and numbers come out; nothing here knows of studies."""

from objectives.integrals import error_integrals, input_movement
from objectives.margins import Margins, loop_margins, phase_crossings
from objectives.robustness import Sensitivities, is_stable, sensitivities
from objectives.steps import StepFigures, step_figures

__all__ = [
    "Margins",
    "Sensitivities",
    "StepFigures",
    "error_integrals",
    "input_movement",
    "is_stable",
    "loop_margins",
    "phase_crossings",
    "sensitivities",
    "step_figures",
]
