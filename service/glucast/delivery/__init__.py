"""Background work: the outbox, its channels, the alarm timers and the heartbeat."""
