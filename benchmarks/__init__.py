"""Speed and memory, as ratios measured in one run. `python -m benchmarks` runs them; docs/speed.md has the figures."""
