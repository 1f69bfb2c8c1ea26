"""Closed-loop simulation of the nonlinear plant, for many candidates side by side."""
