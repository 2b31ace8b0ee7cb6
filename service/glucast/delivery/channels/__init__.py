"""The ways to tell someone of an alarm, one file each. `kinds` lists those that reach a phone."""
