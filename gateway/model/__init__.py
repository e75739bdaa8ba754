"""The plain data that every layer shares: messages, updates, commands and events."""
