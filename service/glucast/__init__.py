"""Glucose forecasts with uncertainty, and a webhook before a low. Not a medical device.

The public interface is the command line and the HTTP API. The modules below are internal.
"""

import os

__version__ = "0.1.0"
__all__ = ["__version__"]

# ONNX Runtime reports its use to Microsoft unless this is set before it loads.
os.environ.setdefault("ORT_DISABLE_TELEMETRY", "1")
