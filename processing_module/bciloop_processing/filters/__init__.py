"""The built-in filters, one operation a file."""
