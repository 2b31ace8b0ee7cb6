"""The process: its socket, workers, logs and background work."""
