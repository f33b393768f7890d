"""How the settings are chosen: the interface, the catalogue, `design`, and the steps that complete a link or a downlink.

The methods themselves are in the packages below, one to a file.
"""
