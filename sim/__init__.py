"""Simulated parts, and the instruments that measure them."""
