"""The format of a store, with the code that reads and writes one. No other code knows the layout.

A *store* is a dataset in a folder, on a web host or in a bucket. It consists of:

- The *manifest*, `manifest.json`, which holds everything but the pixels: the recipe, the curves,
  the scenes and the checksums. See `manifest` and `manifest_file`.
- The *arrays*, such as ``"xyz"`` and ``"rgb/canon-r5"``, which `arrays` lists. One scene's part of
  an array is a *shard*, and is one file. A shard consists of *chunks*, each of which is one image
  or one band of a cube. See `shards`.
- The *descriptions*: files that restate the manifest for people and for other programs. See `card`
  and `zarr_view`.

A *full* store has files for all its arrays. A *compact* store has files only for the cubes of
reflectances and the masks, and its images are rendered when they are read.

`docs/format.md` specifies the format.
"""
