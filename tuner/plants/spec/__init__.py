"""The study file: its schema, and how it is found, read and resolved."""
