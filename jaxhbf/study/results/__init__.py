"""What a study found: the dataset, its statistics and its files."""
