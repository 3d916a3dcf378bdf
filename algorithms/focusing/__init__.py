"""Synthetic-aperture focusing."""
