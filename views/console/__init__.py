"""The operator's console: a web page and its server, which is an ordinary client of the daemon.

docs/how-to/console.md describes both. The page's modules are in ``page/``.
"""

from flawscout.views.console.serving import Console, serving_console

__all__ = ["Console", "serving_console"]
