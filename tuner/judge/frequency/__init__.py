"""A linear loop's stability, peaks and margins."""
