"""Training a method on a store, into a run folder."""
