"""What a caller asks of a patient: tokens, hooks, snoozes, imports and queries."""
