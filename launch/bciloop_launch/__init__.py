"""The command line, session files, and starting and supervising the processes."""
