"""Reads accounts, keeps their state, and dispatches commands to their connectors."""
