"""Pixels that are no measurement: no-data, spikes and saturation."""
