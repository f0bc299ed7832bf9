"""The machinery that builds a store, which the jobs share."""
