"""A run as text, JSON, CSV or a picture."""
