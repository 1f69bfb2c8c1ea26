"""Expressions as checked trees: the one form in which plants and control laws reach the compiler."""
