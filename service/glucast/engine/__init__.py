"""Ingest, forecast, alarm, commit; and the same logic replayed without a server."""
