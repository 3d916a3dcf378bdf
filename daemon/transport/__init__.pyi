from .request_log import RequestLog, check_deadline
from .server import Reply, Result, Server, is_loopback, point_message

__all__ = [
    "Reply",
    "RequestLog",
    "Result",
    "Server",
    "check_deadline",
    "is_loopback",
    "point_message",
]
