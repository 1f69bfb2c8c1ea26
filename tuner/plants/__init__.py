"""Plants: equations and transfer matrices, their steady state, and their linear models."""
