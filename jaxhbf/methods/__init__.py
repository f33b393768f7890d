"""How the settings are chosen. One file per method; `shared` holds what they have in common."""
