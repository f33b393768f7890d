"""Pictures of results and of designs, in one style."""
