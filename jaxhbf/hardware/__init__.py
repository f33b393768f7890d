"""What the hardware can set, and the power that it draws. One file per architecture."""
