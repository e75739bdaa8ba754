"""The `wa-gateway` command."""
