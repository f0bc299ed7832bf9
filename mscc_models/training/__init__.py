"""Training a method on a store. A run is the folder that one training writes, and resumes from."""
