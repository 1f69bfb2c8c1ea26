"""Seeded rigs, the tests that are logged on them, and a check of PID settings. None of it uses looptuner."""
