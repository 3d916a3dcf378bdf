"""From measurements to maps, volumes, summaries and pictures."""
