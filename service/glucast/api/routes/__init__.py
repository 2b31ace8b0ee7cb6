"""The native API under /v1, and the health routes."""
