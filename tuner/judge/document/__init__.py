"""What results.json holds, as typed models. docs/results.md describes the file."""

from tuner.judge.document.analysis import PlantAnalysis
from tuner.judge.document.candidate import FAMILY_WORDS, CandidateResult, Status
from tuner.judge.document.design import (
    Convergence,
    DesignDetails,
    Loosening,
    PointPoles,
    PoleRegion,
    StepTest,
    Trial,
    UltimateTest,
)
from tuner.judge.document.robustness import (
    Curves,
    Envelope,
    GainErrorFigures,
    GainSpread,
    LeftOutPoint,
    LoopMargins,
    Opposition,
    PlacePeak,
    RunOutcomes,
    SimulatedMargins,
    Stress,
    UncertaintyFigures,
)
from tuner.judge.document.root import FORMAT, Document, Rung, Verdict
from tuner.judge.document.scenarios import Hunting, Kick, ScenarioFigures
from tuner.judge.document.second_check import BrokenLoop, SecondCheck
from tuner.judge.document.values import DamageError, JsonModel, JsonObject, or_inf, plain
from tuner.judge.document.variations import RetunedDesign, SweepPoint, SweepResult, TradeOffCurves, TradeOffPoint

__all__ = [
    "FAMILY_WORDS",
    "FORMAT",
    "BrokenLoop",
    "CandidateResult",
    "Convergence",
    "Curves",
    "DamageError",
    "DesignDetails",
    "Document",
    "Envelope",
    "GainErrorFigures",
    "GainSpread",
    "Hunting",
    "JsonModel",
    "JsonObject",
    "Kick",
    "LeftOutPoint",
    "LoopMargins",
    "Loosening",
    "Opposition",
    "PlacePeak",
    "PlantAnalysis",
    "PointPoles",
    "PoleRegion",
    "RetunedDesign",
    "RunOutcomes",
    "Rung",
    "ScenarioFigures",
    "SecondCheck",
    "SimulatedMargins",
    "Status",
    "StepTest",
    "Stress",
    "SweepPoint",
    "SweepResult",
    "TradeOffCurves",
    "TradeOffPoint",
    "Trial",
    "UltimateTest",
    "UncertaintyFigures",
    "Verdict",
    "or_inf",
    "plain",
]
