"""Fitting the parameters of a study's own equations to logs."""

from tuner.estimate.fitting.plant_fit import PlantFit
from tuner.estimate.fitting.procedure import fit
from tuner.estimate.fitting.unknowns import FittedParameter

__all__ = ["FittedParameter", "PlantFit", "fit"]
