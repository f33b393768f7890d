"""Running the cases: the plan, one trial, chunks of trials, the workers, and the store of finished work."""
