from .bridge import FunctionBridge, FunctionBridgeSettings
from .calls import Function, functions_of
from .digitizer import FunctionDigitizer, FunctionDigitizerSettings
from .driver import PYTHON, with_code
from .pulser import FunctionPulserSettings

__all__ = [
    "PYTHON",
    "Function",
    "FunctionBridge",
    "FunctionBridgeSettings",
    "FunctionDigitizer",
    "FunctionDigitizerSettings",
    "FunctionPulserSettings",
    "functions_of",
    "with_code",
]
