"""The fractional derivative: scheme weights, and the histories that sum them."""
