"""The client library of linked accounts: its age, and moving to a newer one."""
