"""The steps that build a store, which the functions in `mscc_data.jobs` combine.

A *store* is a dataset in Zarr format, and its *manifest* describes everything but the pixels. A
*shard* is one scene's part of one array, such as the raw images of one scene from one camera. A
scene's *row* is its position in the manifest's list of scenes.

A job first changes the manifest so that it describes the finished store. The job then renders or
copies the shards that the manifest describes and the store lacks.
"""
