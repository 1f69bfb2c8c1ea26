"""Size limits on a study, well above real use. Past one, the study is refused before anything large is allocated."""

FILE_BYTES = 2_000_000
NAME_LENGTH = 64
TEXT_LENGTH = 2_000
EXPRESSION_LENGTH = 10_000
EXPRESSION_NESTING = 60
OPERATIONS = 20_000
"""In all of a plant's expressions together."""
STATES = 200
SIGNALS = 20
"""Inputs, and outputs."""
TRANSFER_ORDER = 30
TRANSFER_TERMS = 16
"""Different dead times in one transfer function."""
SCENARIOS = 50
EVENTS = 1_000
STRATEGIES = 100
SAMPLES = 1_000_000
"""In one scenario."""
DELAY_SAMPLES = 5_000
INTEGRATION_STEPS = 8_000_000
"""In one scenario, for one candidate."""
SUBSTEPS = 1_024
"""Integration steps in one sample."""
UNCERTAINTY_SAMPLES = 20_000
SWEEP_VALUES = 200
MAGNITUDE = 1e60
