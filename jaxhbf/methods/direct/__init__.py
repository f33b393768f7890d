"""`direct`: one loop for every architecture, topology, objective and power limit."""
