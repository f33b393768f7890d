"""The user's own code: loading it from a file, sending it to another process, and telling when it has changed."""
