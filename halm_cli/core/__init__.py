"""The mathematics, on one plane of numbers. Nothing here knows of files, colours or terminals."""
