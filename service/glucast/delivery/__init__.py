"""Background work: the webhook outbox and the alarm timers."""
