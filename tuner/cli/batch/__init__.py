"""Several studies in one run: their folders, their turns at the workers, and the summary that ranks them."""
