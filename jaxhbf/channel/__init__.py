"""What the air does: band, arrays, paths and the factored channel."""
