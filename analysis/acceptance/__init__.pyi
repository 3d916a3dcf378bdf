from .proposal import describe_range

__all__ = ["describe_range"]
