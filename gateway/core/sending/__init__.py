"""Accepts, queues and sends outgoing messages."""
