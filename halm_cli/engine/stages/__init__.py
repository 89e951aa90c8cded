"""The steps from which the methods make their lists. Each is a function that takes a `TileWork`."""
