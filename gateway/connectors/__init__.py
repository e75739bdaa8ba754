"""One connector for each provider: it turns traffic into updates, and runs commands."""
