"""The safety benchmark's plants, and a second opinion on `ok` designs by SciPy and python-control.

Each plant's equations are written twice: as text for the study, and in NumPy for the check. The check reads only the
public result. So it does not depend on how the tuner reads, linearises, samples or simulates a plant.
"""
