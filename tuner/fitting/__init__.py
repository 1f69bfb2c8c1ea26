"""Fitting the parameters of a study's own equations to logs."""

from tuner.fitting.plant_fit import PlantFit
from tuner.fitting.procedure import fit
from tuner.fitting.unknowns import FittedParameter

__all__ = ["FittedParameter", "PlantFit", "fit"]
