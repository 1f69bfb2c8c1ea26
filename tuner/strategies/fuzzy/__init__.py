"""Fuzzy and gain-scheduled controllers."""
