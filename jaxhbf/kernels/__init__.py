"""The tuned inner loops of the analog searches. Each sits behind a plain function, and no user calls one."""
