"""Translate ESRI's header for BIL, BIP and BSQ files into the entries of an ENVI header.

Both headers have the suffix `.hdr` and describe a file of raw values. ESRI's has lines such as
`NROWS 512`, where ENVI's has `lines = 512`.
"""

import re

# ENVI's key for each of ESRI's keys whose value needs no translation.
_ENVI_KEYS = {
    "nrows": "lines",
    "rows": "lines",
    "ncols": "samples",
    "cols": "samples",
    "nbands": "bands",
    "bands": "bands",
    "layout": "interleave",
    "interleaving": "interleave",
    "nodata": "data ignore value",
    "nodata_value": "data ignore value",
    "skipbytes": "header offset",
    "wavelength_units": "wavelength units",
    "bandgapbytes": "major frame offsets",
}

# ENVI's `data type`, by the first letter of PIXELTYPE (unsigned, signed or float) and by NBITS.
_ENVI_DATA_TYPES = {"u8": 1, "s16": 2, "s32": 3, "f32": 4, "f64": 5, "u16": 12, "u32": 13}

# A key, an optional colon, and a value of one word.
_KEY_AND_VALUE = re.compile(r"^\s*([A-Za-z_]+):?[ \t]+(\S+)", re.MULTILINE)
# The line `NROWS 512` or `ROWS: 512`.
_ROW_COUNT_LINE = re.compile(r"^\s*n?rows:?[ \t]+\d", re.IGNORECASE | re.MULTILINE)
# Everything from the word WAVELENGTHS to WAVELENGTHS_END, or to the end of the header.
_WAVELENGTH_BLOCK = re.compile(
    r"\bWAVELENGTHS\s(?P<numbers>.*?)(WAVELENGTHS_END|\Z)", re.IGNORECASE | re.DOTALL
)


def is_esri_header(text: str) -> bool:
    """Return whether a header states its number of rows in ESRI's way, such as `NROWS 8`."""
    return _ROW_COUNT_LINE.search(text) is not None


def translate_to_envi(text: str) -> dict[str, str]:
    """Return the text of an ESRI header as ENVI's keys and values, with ESRI's defaults."""
    esri_entries = {key.lower(): value for key, value in _KEY_AND_VALUE.findall(text)}
    envi_entries = {"interleave": "bil", "bands": "1"}
    for key, value in esri_entries.items():
        if key in _ENVI_KEYS:
            envi_entries[_ENVI_KEYS[key]] = value

    pixel_type = esri_entries.get("pixeltype", "unsigned")
    bits = esri_entries.get("nbits", "8")
    # A type that ENVI lacks is passed on in words, which the reader's error message quotes.
    data_type = _ENVI_DATA_TYPES.get(pixel_type[0].lower() + bits, f"{pixel_type} of {bits} bits")
    envi_entries["data type"] = str(data_type)

    if "byteorder" in esri_entries:
        is_little_endian = esri_entries["byteorder"][0] in "IiLl"  # "Intel" or "LSB first".
        envi_entries["byte order"] = "0" if is_little_endian else "1"
    if block := _WAVELENGTH_BLOCK.search(text):
        envi_entries["wavelength"] = block["numbers"]
    return envi_entries
