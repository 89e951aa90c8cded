"""Measure the noise, and choose the settings."""
