"""Creates, connects, pairs and removes accounts."""
