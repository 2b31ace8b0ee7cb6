"""HTTP only: each route parses, calls the engine and shapes the reply."""
