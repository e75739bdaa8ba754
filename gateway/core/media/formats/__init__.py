"""Reads and converts files. Only the child process (`inspector`) imports what is here."""
