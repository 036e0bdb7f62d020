"""Real BCI2000 modules under our operator."""
