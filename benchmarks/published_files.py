"""The loader that ours is measured against. Workers need it in a module that is not the script."""

import cv2
import h5py
import numpy as np
import torch

CAMERA = "canon-r5"


class PublishedFiles(torch.utils.data.Dataset):
    """A PNG and HDF5 loader. Like ours, it sends 16-bit codes and leaves the scaling for later."""

    def __init__(self, folder, samples):
        self.folder = folder
        self.samples = samples

    def __getitem__(self, index):
        scene, illuminant = self.samples[index]
        stem = f"{scene}_ILL{illuminant:03d}"
        with h5py.File(self.folder / f"SPECTRICITY_S1/imgs/{stem}.h5") as file:
            ms = torch.from_numpy(file["spec"][()].astype(np.float32))
        files = {"rgb": f"CANON_R5/imgs/{stem}.png", "xyz": f"GT/xyz_scenes/{scene}.png"}
        return {"ms": ms} | {name: self._image(file) for name, file in files.items()}

    def _image(self, file):
        pixels = cv2.imread(str(self.folder / file), cv2.IMREAD_UNCHANGED)
        return torch.from_numpy(np.ascontiguousarray(pixels.transpose(2, 0, 1)[::-1]))
