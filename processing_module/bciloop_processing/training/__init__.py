"""Training and honest evaluation, the same for every decoder."""
