"""Simulated patients, and the service run for them. No shipped model is trained on these."""
