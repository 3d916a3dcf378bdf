"""Drivers of pulser/receivers."""
