"""An account's process. A Go panic ends a whole process, so each account has its own."""
