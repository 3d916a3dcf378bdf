"""Daemons and consoles under test: how to run them, work them and make them fail."""
