"""The event log as its readers see it: long polls and streams."""
