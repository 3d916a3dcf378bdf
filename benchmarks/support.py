"""Stands aside for `tests/support/`, so that a benchmark runs as a plain script and finds it."""

import importlib
import sys
from pathlib import Path

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests"))
del sys.modules[__name__]
importlib.import_module(__name__)
