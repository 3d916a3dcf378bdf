"""Drivers of laser vibrometers."""
