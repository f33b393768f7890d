"""How much memory this process may use."""


def memory_limit() -> int:
    """In bytes: the machine's memory, or the limit of its container or job if that is lower."""
    from distributed import system  # It is slow to import, and `--help` does not need it.

    return system.memory_limit()
