"""The source module: acquisition, playback, simulation and the recorder."""
