"""Compiling with Numba: the disk cache, and expression trees as vector code."""
