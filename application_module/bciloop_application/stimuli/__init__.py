"""Tasks that present timed stimuli: event-related studies and the P300 speller."""
