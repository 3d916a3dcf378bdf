"""Drivers of digitizers."""
