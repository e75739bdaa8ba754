"""Keeps an account's chats and a Chatwoot inbox in step. docs/chatwoot.md describes it."""
