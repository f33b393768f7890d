"""What the user asks: the table of settings, the scenario that they make, and its file."""
