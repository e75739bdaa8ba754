"""Events and sends flow while things go wrong. Afterwards, every promise must have been kept."""
