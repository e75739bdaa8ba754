"""Admins, tokens, logins and the audit log."""
