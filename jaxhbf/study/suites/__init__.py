"""The open benchmark: fixed scenarios with the stored rates of every built-in scheme, and a ranking against them."""
