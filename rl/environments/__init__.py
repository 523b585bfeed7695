"""Decision processes to learn on."""
