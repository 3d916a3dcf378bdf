"""All that a file does not say, for one message."""

from collections.abc import Iterator
from contextlib import contextmanager


class Lacks:
    def __init__(self) -> None:
        self._texts: list[str] = []

    def add(self, error: ValueError) -> None:
        self._texts.append(str(error))

    @contextmanager
    def noting(self) -> Iterator[None]:
        """A ValueError ends the block, and is kept for `raise_all`."""
        try:
            yield
        except ValueError as error:
            self.add(error)

    def raise_all(self) -> None:
        if self._texts:
            raise ValueError(". Also: ".join(self._texts))
