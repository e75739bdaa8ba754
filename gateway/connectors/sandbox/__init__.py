"""A simulated provider that needs no number."""
