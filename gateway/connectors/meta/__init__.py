"""Meta's Cloud API and Instagram."""
