"""How the settings are chosen: the interface, the catalogue, `design`, and the steps that methods share.

The methods themselves are in the packages below, one to a file.
"""
