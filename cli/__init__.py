"""The flawscout command."""
