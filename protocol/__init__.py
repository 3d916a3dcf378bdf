"""Messages, their codec, and the Python client."""
