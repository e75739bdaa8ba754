"""Stored messages and chats, and the search in them."""
