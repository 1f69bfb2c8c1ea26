"""What a user is shown or handed: the report, notebook tables and figures, settings and code."""
