"""Tasks whose stimuli are tagged by frequency."""
