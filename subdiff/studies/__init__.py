"""Whole jobs, from checked input to results."""
