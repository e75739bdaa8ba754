"""Stores the updates that connectors report."""
