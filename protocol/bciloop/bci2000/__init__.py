"""Real BCI2000 programs in the ring, over their plain TCP."""
