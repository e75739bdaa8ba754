"""The settings of an S3 bucket."""

import re
from dataclasses import dataclass, field


@dataclass(frozen=True)
class S3Settings:
    endpoint: str
    bucket: str
    region: str
    access_key: str = field(repr=False)
    secret_key: str = field(repr=False)


def name(text: str) -> str:
    """Of a bucket or a region."""
    if not re.fullmatch(r"[A-Za-z0-9][A-Za-z0-9._-]{1,254}", text):
        raise ValueError("Give the name alone, without s3://, slashes or spaces.")
    return text


def key(text: str) -> str:
    if not re.fullmatch(r"[!-~]+", text):
        raise ValueError("This has a space or a special character in it. Copy the key again.")
    return text
