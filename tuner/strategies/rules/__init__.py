"""The classical rules, which work from a test of each loop."""
