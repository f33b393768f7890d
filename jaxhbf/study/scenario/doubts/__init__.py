"""Warnings of what is valid, but probably not what the user meant."""
