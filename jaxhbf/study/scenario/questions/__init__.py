"""What a study asks of each scheme: its objective, its metrics, and how it learns the channel."""
