"""Sources that follow hardware or another program."""
