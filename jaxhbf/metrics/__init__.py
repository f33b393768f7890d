"""What users call to judge: rates, the paper's objectives with their gradients, and beam squint analysis."""
