"""What a study asks: its settings, its file, its channels, and the checks that turn them into cases."""
