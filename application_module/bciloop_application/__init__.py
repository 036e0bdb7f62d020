"""The application module: task models, and the views that present them."""
