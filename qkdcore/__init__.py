"""Machine-checked BB84 key rates for receivers with detection-efficiency mismatch."""

__version__ = "0.1.0"
