"""Fitting the parameters of a study's own equations to logs."""

from tuner.estimate.fitting import FittedParameter, PlantFit, fit

__all__ = ["FittedParameter", "PlantFit", "fit"]
