"""Counters, and the series that charts read from them."""
