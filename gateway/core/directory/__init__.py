"""An account's contacts, groups and message templates, which its provider keeps."""
