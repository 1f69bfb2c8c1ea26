"""Following each run to its end, and naming what becomes of it."""
