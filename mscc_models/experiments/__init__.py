"""Experiments: methods trained and scored under several conditions, into one table."""
