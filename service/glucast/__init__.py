"""Glucose forecasts with uncertainty, and a webhook before a low. Not a medical device.

The names in `__all__` are public, and docs/python.md describes them. Every module is internal.
"""

import os
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from glucast.core.errors import GlucastError
    from glucast.library import Event, Export, Forecaster, Reading, read_export
else:

    def __getattr__(name: str) -> object:
        """Loads NumPy and ONNX Runtime on first use, so that the commands start quickly."""
        if name not in __all__:
            raise AttributeError(f"module 'glucast' has no attribute {name!r}")
        from glucast import library

        return getattr(library, name)

    def __dir__() -> list[str]:
        return list(__all__)


__version__ = "0.1.0"
__all__ = ["Event", "Export", "Forecaster", "GlucastError", "Reading", "__version__", "read_export"]

# ONNX Runtime reports its use to Microsoft unless this is set before it loads.
os.environ.setdefault("ORT_DISABLE_TELEMETRY", "1")
