"""What a term of an inclusion is: its constants, its algebra and the catalogue."""
