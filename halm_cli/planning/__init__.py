"""What the methods build their plans from: the scale, the noise, the patterns, and the settings for each plane."""
