"""Mamdani and Sugeno fuzzy systems: their evaluation, their surfaces, MATLAB's .fis files and scikit-fuzzy."""

from tuner.controllers.fuzzy.fis import format_fis, read_fis
from tuner.controllers.fuzzy.skfuzzy_reader import from_skfuzzy, is_control_system
from tuner.controllers.fuzzy.skfuzzy_writer import to_skfuzzy
from tuner.controllers.fuzzy.standard import gain_supervisor, standard_pd, standard_pi
from tuner.controllers.fuzzy.surface import Surface, tabulate
from tuner.controllers.fuzzy.system import FuzzySystem

__all__ = [
    "FuzzySystem",
    "Surface",
    "format_fis",
    "from_skfuzzy",
    "gain_supervisor",
    "is_control_system",
    "read_fis",
    "standard_pd",
    "standard_pi",
    "tabulate",
    "to_skfuzzy",
]
