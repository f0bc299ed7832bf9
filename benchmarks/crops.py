"""cmkan-light on whole images and on their tiles, scaled as for either size."""

import argparse

import numpy as np
import torch

import mscc_models
from mscc_models.protocols import STANDARD


def cut(image, count):
    side = image.shape[-1] // count
    return image.unfold(-2, side, side).unfold(-2, side, side).flatten(-4, -3).movedim(-3, 0)


@torch.no_grad()
def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("store", help="of square scenes, for canon-r5")
    parser.add_argument("weights", help="released, or a run")
    arguments = parser.parse_args()
    dataset = mscc_models.StoreDataset(arguments.store, "canon-r5", "test")
    module = mscc_models.load("cmkan-light", arguments.weights, "canon-r5")
    side = dataset.store.size[0]
    for count in (1, 4):
        for reference_pixels in ((side // 4) ** 2, side**2):
            module.modulator.reference_pixels = reference_pixels
            scores = []
            for sample in (dataset[index] for index in range(0, len(dataset), 6)):
                rgb, ms, xyz, valid = (cut(sample[n], count) for n in ("rgb", "ms", "xyz", "valid"))
                scores.append(STANDARD.scores(module(rgb, ms), xyz, valid)[:, 0].mean())
            print(f"{side // count} pixels, reference {reference_pixels}: {np.mean(scores):.2f}")


if __name__ == "__main__":
    main()
