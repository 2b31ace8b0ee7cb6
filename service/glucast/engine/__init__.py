"""The write path: load, merge, forecast, judge, commit."""
