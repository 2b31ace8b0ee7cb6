"""A record through the live logic, and its report."""
