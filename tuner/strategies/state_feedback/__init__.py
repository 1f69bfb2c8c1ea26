"""State feedback with an observer: by LMI pole placement, or from a quadratic cost."""
