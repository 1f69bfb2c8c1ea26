"""Results as a notebook shows them: HTML tables, Matplotlib figures and DataFrames."""
