"""The file formats that mscc reads from users and writes for them.

`scenes` reads a hyperspectral cube as a `Scene`, with the formats in `scene_files`. `curves` reads
spectral sensitivities, illuminants and reflectances as `Spectra`, with the formats in
`curve_files`. Both use `containers` for files of named arrays, such as HDF5.
"""
