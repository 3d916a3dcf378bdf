"""Instrument roles, the links that reach them, and their drivers."""
