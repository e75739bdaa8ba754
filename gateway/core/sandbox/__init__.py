"""Simulated traffic for sandbox accounts."""
