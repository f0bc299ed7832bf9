"""ESRI's header for BIL, BIP and BSQ files, in the words of ENVI's."""

import re

_NAMES = {
    **dict.fromkeys(("nrows", "rows"), "lines"),
    **dict.fromkeys(("ncols", "cols"), "samples"),
    **dict.fromkeys(("nbands", "bands"), "bands"),
    **dict.fromkeys(("layout", "interleaving"), "interleave"),
    **dict.fromkeys(("nodata", "nodata_value"), "data ignore value"),
    "skipbytes": "header offset",
    "wavelength_units": "wavelength units",
    "bandgapbytes": "major frame offsets",
}
_LINE = re.compile(r"(?m)^\s*([A-Za-z_]+):?[ \t]+(\S+)")
_TYPES = {"u8": 1, "s16": 2, "s32": 3, "f32": 4, "f64": 5, "u16": 12, "u32": 13}


def is_esri(text: str) -> bool:
    """Whether a header has ESRI's lines, such as `NROWS 8`."""
    return re.search(r"(?im)^\s*n?rows:?[ \t]+\d", text) is not None


def entries(text: str) -> dict[str, str]:
    """ENVI's entries, with ESRI's defaults."""
    own = {key.lower(): value for key, value in _LINE.findall(text)}
    found = {"interleave": "bil", "bands": "1"}
    found |= {_NAMES[key]: value for key, value in own.items() if key in _NAMES}
    kind, bits = own.get("pixeltype", "unsigned"), own.get("nbits", "8")
    found["data type"] = str(_TYPES.get(kind[0].lower() + bits, f"{kind} of {bits} bits"))
    if "byteorder" in own:
        found["byte order"] = "0" if own["byteorder"][0] in "IiLl" else "1"
    if listed := re.search(r"(?is)\bWAVELENGTHS\s(.*?)(WAVELENGTHS_END|\Z)", text):
        found["wavelength"] = listed[1]
    return found
