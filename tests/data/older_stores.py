"""Making a store look as an earlier release wrote it."""

import msgspec

from mscc_data.files.locations import files_at
from mscc_data.store import manifest_file


def forget_whole_sensors(store):
    """Leave only the samples of each sensor in a store's manifest."""
    manifest = manifest_file.require(files_at(store))
    manifest.ms_sensor = msgspec.structs.replace(manifest.ms_sensor, sensor=None)
    for name, camera in manifest.cameras.items():
        curves = msgspec.structs.replace(camera.curves, sensor=None)
        manifest.cameras[name] = msgspec.structs.replace(camera, curves=curves)
    (store / manifest_file.MANIFEST).write_bytes(manifest_file.encode(manifest))
