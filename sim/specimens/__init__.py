"""Parts that a simulated probe can be put on."""
