"""The derivatives of a design that was found as a constant: first of its settings, then of its digital matrices."""
