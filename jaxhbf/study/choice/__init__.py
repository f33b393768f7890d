"""Choosing hardware: list the candidates, search and race them on the study engine, and report the front."""
