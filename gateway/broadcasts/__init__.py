"""Broadcasts: one message to a list of people, fed into the send queue a little at a time."""
