"""Running a study: its jobs, where they are done, its verdict, and the folder that it is stored in."""
