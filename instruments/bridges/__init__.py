"""Drivers of scanning bridges."""
