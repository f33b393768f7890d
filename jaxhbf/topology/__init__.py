"""Who talks to whom: the sizes, what each stream receives, and the best digital matrices behind analog ones."""
