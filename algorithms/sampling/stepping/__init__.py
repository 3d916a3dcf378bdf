"""Strategies that stop at each point. They are found by their entry points."""
