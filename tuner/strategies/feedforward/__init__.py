"""The paths outside the loop, which any strategy can be given."""
