"""`direct`, which serves every architecture, with its annealing and settling."""
