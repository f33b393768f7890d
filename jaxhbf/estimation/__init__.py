"""Channel estimation: pilots through the hardware, and estimators that see nothing else of the channel."""
