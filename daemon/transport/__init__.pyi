from .request_log import RequestLog, check_deadline
from .server import Result, Server, is_loopback, point_message

__all__ = ["RequestLog", "Result", "Server", "check_deadline", "is_loopback", "point_message"]
