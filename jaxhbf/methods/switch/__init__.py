"""The paper's algorithms for switches and its own baselines, with their rounding."""
