"""Other people's published methods, one to a file. Each is tested against a plain version of its source."""
