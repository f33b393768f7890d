"""What a design maximises, and under which power limit."""
