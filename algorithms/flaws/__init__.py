"""From scattered readings to a flaw map."""
