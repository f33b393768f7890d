"""The derivatives of a design that has been found as a constant: first of its settings, then of its digital matrices."""
