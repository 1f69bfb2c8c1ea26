"""Running a study: its jobs, where they are done, and how a run survives being stopped."""
