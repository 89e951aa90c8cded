"""A folder of slices or frames as one stack. Each file goes through the module of its own format."""
