"""The signal-processing module: the filter graph and its filters."""
