"""Strategies that choose the next probe position."""
