"""Things that are steered in fixed steps, up and down."""
