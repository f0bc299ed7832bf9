"""Scoring methods, and reporting the scores. `job.evaluate` is what `mscc-eval` runs.

    samples with truths -> a model's prediction -> metrics -> statistics -> tables and a page

`samples`, `predicting`, `metrics`, `scoring` and `aggregation` make up the scoring itself, and need
no store. `store_samples` reads a store as a source of samples.
"""
