"""Linear systems: what looptuner needs in batches, or what python-control offers only with Slycot."""
