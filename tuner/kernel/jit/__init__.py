"""Compiling: expression trees as vector code, Python functions through Numba, and the disk cache of both."""
