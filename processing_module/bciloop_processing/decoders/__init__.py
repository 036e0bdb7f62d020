"""Decoders: what is learned from trials, and how it decides a new one."""
