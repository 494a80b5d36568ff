"""Arrays in, arrays out: units, colour, the noise level, weights and tiles."""
