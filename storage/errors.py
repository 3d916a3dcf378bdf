"""What can go wrong with files."""


class BadFileError(ValueError):
    """A file or folder that the user named cannot be used. The text names it and the cause."""


class WriteError(OSError):
    """Something could not be stored, most often because the disk is full."""
