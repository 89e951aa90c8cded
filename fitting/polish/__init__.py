"""Fit the networks of `--polish`."""
