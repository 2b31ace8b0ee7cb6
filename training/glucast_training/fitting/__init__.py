"""The machinery that every recipe shares: examples, training, calibration and export."""
