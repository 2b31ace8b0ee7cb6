"""Options at which each published recipe trains in a moment."""

_BRIEFLY = {"epochs": 1, "batch_size": 32}

TINY_OPTIONS = {
    "martinsson": _BRIEFLY | {"units": 8, "samples": 3},
    "garcia-lstm": _BRIEFLY | {"units": 4, "samples": 2, "horizons_minutes": 30},
    "garcia-linear": _BRIEFLY,
    "nemat-1": _BRIEFLY | {"units": 4, "samples": 2},
    "nemat-2": _BRIEFLY | {"units": 4, "samples": 2, "horizon_minutes": 30},
    "carrillo": _BRIEFLY | {"units": 4, "samples": 2, "depth": 1},
    # Lows are rare, so it needs more steps before its risk depends on its inputs.
    "peralta": {"samples": 8, "depth": 1, "epochs": 12, "patience": 12, "learning_rate": 0.03},
}
