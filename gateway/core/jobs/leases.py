"""Fencing tokens. Each lease has its own, so a holder whose lease has passed on changes nothing."""

import secrets


def new_token() -> str:
    return secrets.token_hex(8)
