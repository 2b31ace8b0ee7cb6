"""Spellings of a time, time zones and daylight saving."""
