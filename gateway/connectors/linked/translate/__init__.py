"""Pure functions between neonize's protobufs and the connectors' vocabulary."""
