"""The filter graph, drawn and edited."""
