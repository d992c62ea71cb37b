"""Fitting a case to measurements: its unknowns, the search, the statistics and the report."""
