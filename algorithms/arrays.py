"""Array types, and the decorator that every compiled loop uses."""

import logging
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core import event
from numpy.typing import NDArray

Floats = NDArray[np.floating[Any]]
Ints = NDArray[np.signedinteger[Any]]
Complexes = NDArray[np.complexfloating[Any, Any]]
Bools = NDArray[np.bool_]

_Function = TypeVar("_Function", bound=Callable[..., Any])


def compiled(function: _Function) -> _Function:
    """Compile on first call, cache on disk, and run without the GIL so that control stays live."""
    # No "nnan" or "ninf": infinities are used as sentinels.
    fastmath = {"reassoc", "contract", "arcp", "nsz"}
    dispatcher = numba.njit(nogil=True, error_model="numpy", fastmath=fastmath)(function)
    try:
        dispatcher.enable_caching()
    except RuntimeError:  # Neither the installation nor the user's home can be written to.
        _CompilingNotice.how_often = "on every run until NUMBA_CACHE_DIR names a writable folder"
    except AttributeError:  # With NUMBA_DISABLE_JIT it is the plain function.
        pass
    return cast(_Function, dispatcher)


class _CompilingNotice(event.Listener):
    """Logs once that a loop of ours is being compiled, and not loaded from the cache."""

    given = False
    how_often = "on the first run only"

    def on_start(self, started: Any) -> None:
        module = started.data["dispatcher"].py_func.__module__
        if not self.given and module.startswith("flawscout."):
            self.given = True
            logging.getLogger("flawscout.compiling").info(
                "compiling for this machine; this takes a minute or two, %s", self.how_often
            )

    def on_end(self, ended: Any) -> None:
        pass


event.register("numba:compile", _CompilingNotice())
