"""What the inbox's pages read and show."""
