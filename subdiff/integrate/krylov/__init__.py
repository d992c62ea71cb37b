"""Galerkin projection of a linear system onto a rational Krylov space. Start at `projection.py`."""
