"""Requests that leave the service, and the guard on where they may go."""
