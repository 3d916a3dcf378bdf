"""Loads a user's functions, and calls them so that one that hangs holds nothing else up."""

import importlib
import inspect
import logging
import math
import re
import reprlib
import sys
import threading
import time
import traceback
import weakref
from collections.abc import Callable, Iterable
from concurrent.futures import Future
from functools import reduce
from pathlib import Path
from queue import SimpleQueue
from types import CodeType, FrameType, ModuleType
from typing import Any

from pydantic import BaseModel
from pydantic_core import CoreSchema, core_schema

from flawscout.instruments.errors import InstrumentError, RefusedError
from flawscout.instruments.links.link import WIRE_LOG

_NAME = re.compile(r"(.+\.py|\w+(\.\w+)*):\w+(\.\w+)*")
_LONGEST_MESSAGE = 500
_QUERIES = ("read", "position")


class Code:
    """The functions of one rig. They run one at a time and on one thread, as most libraries need.

    Python cannot end a call that hangs. One that is given up keeps its thread, and the next call
    gets another.
    """

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        """From where files are named."""
        self._modules: dict[Path, ModuleType] = {}
        self._present: Call | None = None
        self.lock = threading.RLock()
        """No call starts while another thread holds it."""
        self._calls: SimpleQueue[Call | None] | None = None

    @property
    def is_busy(self) -> bool:
        call = self._present
        return call is not None and not call.is_done and not call.is_overdue

    def try_to_start(self, call: "Call") -> bool:
        """False while another call is under way. Nothing is queued, so nothing starts late."""
        with self.lock:
            if self.is_busy:
                return False
            if self._calls is None or (self._present and not self._present.is_done):
                self._calls = SimpleQueue()
                weakref.finalize(self, self._calls.put, None)
                threading.Thread(target=_work, args=(self._calls,), daemon=True).start()
            self._present = call
            self._calls.put(call)
            call.began.wait()
            return True

    def module(self, path: Path) -> ModuleType:
        """A file is run once, and may import the files beside it."""
        if path not in self._modules:
            module = ModuleType(f"flawscout_rig_{path.stem}")
            module.__file__ = str(path)
            sys.modules[module.__name__] = module
            if str(path.parent) not in sys.path:
                sys.path.append(str(path.parent))
            exec(compile(path.read_bytes(), path, "exec", dont_inherit=True), vars(module))
            self._modules[path] = module
        return self._modules[path]


def _work(calls: "SimpleQueue[Call | None]") -> None:
    while call := calls.get():
        call.run()
        del call  # Or this thread would keep the rig's code alive, and so itself.


class Function:
    """A setting that names a function, as ``file.py:name`` or ``module:name``, or holds one.

    It can be called only if it has its `Code`. Text alone, as in a journal or a message, has none.
    """

    def __init__(self, source: str | Callable[..., Any], code: Code | None = None) -> None:
        self.name = source if isinstance(source, str) else _name_of(source)
        self.code = code
        self.loaded = None if isinstance(source, str) else source
        self.last_call: Call | None = None
        """Kept here, because a call may outlast the driver that made it."""

    @property
    def file(self) -> Path | None:
        """The file that it names, if it can be called."""
        source = self.name.rpartition(":")[0]
        is_file = source.endswith(".py")
        return (self.code.folder / source).resolve() if self.code and is_file else None

    def runner(self) -> Code:
        if self.code is None:
            raise RefusedError(f"{self.name!r:.100} is not run: only a rig file can name code")
        return self.code

    def load(self) -> None:
        source, _, name = self.name.rpartition(":")
        code = self.runner()
        module = code.module(self.file) if self.file else importlib.import_module(source)
        found: Any = reduce(getattr, name.split("."), module)
        if not callable(found):
            raise TypeError(f"{name} is no function")
        self.loaded = found

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Function) and (self.name, self.file) == (other.name, other.file)

    def __hash__(self) -> int:
        return hash(self.name)

    def __repr__(self) -> str:
        return repr(self.name)

    @classmethod
    def __get_pydantic_core_schema__(cls, *_: Any) -> CoreSchema:
        as_text = core_schema.plain_serializer_function_ser_schema(
            lambda function: function.name, when_used="json-unless-none"
        )
        return core_schema.no_info_plain_validator_function(cls._checked, serialization=as_text)

    @classmethod
    def _checked(cls, value: object) -> "Function":
        if isinstance(value, str):
            return cls(value)
        if not isinstance(value, Function):
            raise ValueError(f"must be a function or its name, not {value!r:.60}")
        if not (value.loaded or _NAME.fullmatch(value.name)):
            raise ValueError(f'name a function as "file.py:function", not as {value.name!r:.60}')
        if value.file and not value.file.is_file():
            raise ValueError(f"there is no file {value.file}")
        return value


def functions_of(settings: BaseModel) -> dict[str, Function]:
    """Those that an instrument's settings name, by key."""
    return {key: value for key, value in settings if isinstance(value, Function)}


class Call:
    """One call. Its errors name the key, the user's file and the line."""

    def __init__(
        self, key: str, function: Function, arguments: tuple[float, ...], timeout_s: float
    ) -> None:
        """The call of a function that is not loaded yet loads it, and does no more."""
        self.began = threading.Event()
        self.ended = threading.Event()
        self._key = key if function.loaded else f"loading {key} = {function!r}"
        self._function = function
        self._arguments = arguments
        self._timeout_s = timeout_s
        self._deadline = math.inf
        self._thread = 0
        self._result: Any = None
        self._error: BaseException | None = None

    @property
    def is_done(self) -> bool:
        return self.ended.is_set()

    @property
    def is_overdue(self) -> bool:
        return not self.is_done and time.monotonic() > self._deadline

    def run(self) -> None:
        self._thread = threading.get_ident()
        self._deadline = time.monotonic() + self._timeout_s
        self.began.set()
        try:
            self._result = (self._function.loaded or self._function.load)(*self._arguments)
            if self._key not in _QUERIES:
                _see_through(self._result)
        except BaseException as error:  # Even sys.exit() must only pause the scan.
            self._error = error
        if WIRE_LOG.isEnabledFor(logging.DEBUG):
            reply = reprlib.repr(self._result if self._error is None else self._error)
            WIRE_LOG.debug("%s%s: %s", self._key, self._arguments, reply)
        self.ended.set()

    def result(self) -> Any:
        """Once it is done or overdue."""
        if not self.is_done:
            raise InstrumentError(
                f"{self.whereabouts()} has not returned within {self._timeout_s:.3g} s; if it "
                "needs longer, raise timeout_s"
            )
        if error := self._error:
            if isinstance(error, _NotRunError):
                raise InstrumentError(f"{self.whereabouts()} {error}")
            where = self._place(traceback.walk_tb(error.__traceback__))
            what = f"{type(error).__name__}: {error}".removesuffix(": ")[:_LONGEST_MESSAGE]
            raise InstrumentError(f"{where} raised {what}") from error
        return self._result

    def whereabouts(self) -> str:
        """The function, and the line that it has reached; or once it is done, its first."""
        frame = None if self.is_done else sys._current_frames().get(self._thread)
        return self._place(reversed(list(traceback.walk_stack(frame))) if frame else ())

    def _place(self, stack: Iterable[tuple[FrameType, int]]) -> str:
        """The innermost line in the user's own file. `stack` begins with the outermost frame."""
        lines = [(frame.f_code.co_filename, line) for frame, line in stack]
        lines = [each for each in lines if each[0] not in (__file__, threading.__file__)]
        if own := [each for each in lines if each[0] == lines[0][0]]:
            file, line = own[-1]
        elif code := _code_of(self._function.loaded):
            file, line = code.co_filename, code.co_firstlineno
        else:
            return self._key
        return f"{self._key} ({Path(file).name}, line {line})"


class _NotRunError(Exception):
    pass


def _see_through(reply: Any) -> None:
    """A function that only hands back its work has not done it. Work that is under way is waited
    for, and work that somebody has yet to run is refused."""
    for work in reply if isinstance(reply, list | tuple) else [reply]:
        if isinstance(work, Future):
            work.result()
        elif inspect.isawaitable(work) or inspect.isasyncgen(work) or inspect.isgenerator(work):
            if inspect.iscoroutine(work):
                work.close()
            raise _NotRunError(
                "returned before its work was done, as a function with `async` or `yield` does. "
                "Give a plain function that runs it to its end, such as with asyncio.run"
            )
        elif hasattr(work, "add_callback") and hasattr(work, "wait"):  # A status of ophyd.
            work.wait()


def _name_of(function: Callable[..., Any]) -> str:
    return getattr(function, "__qualname__", type(function).__name__)


def _code_of(function: Any) -> CodeType | None:
    return getattr(inspect.unwrap(getattr(function, "func", function)), "__code__", None)
