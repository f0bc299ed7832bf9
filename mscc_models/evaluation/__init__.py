"""Scoring methods on a store."""
