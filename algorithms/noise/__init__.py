"""Grain noise that matches a measured scan."""
