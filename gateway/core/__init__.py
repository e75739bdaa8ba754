"""What the gateway does, apart from HTTP and from its subscribers."""
