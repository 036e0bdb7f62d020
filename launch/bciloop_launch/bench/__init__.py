"""Measuring the round trip."""
