"""Nightscout's collections, on top of the patient's readings and events."""
