"""The set-up dialog, for the parameters of all modules."""
