"""The search that serves any objective under any power limit, by autodiff, on every architecture."""
