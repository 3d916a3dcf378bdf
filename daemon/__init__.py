"""Settings, the scan loop and the service."""
