"""Fixtures and contract suites for projects that build on flawscout."""
