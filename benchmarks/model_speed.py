"""The speed of cmkan-light, ms-matrix, ms-fit and CIEDE2000, each against its reference."""

import argparse
import tempfile
from functools import partial
from pathlib import Path

import numpy as np
import torch
from torch.nn import functional

import mscc_models
from benchmarks import measuring
from mscc_data.numerics.colour_science import import_colour
from mscc_models.cli.allocator import keep_freed_memory
from mscc_models.colour import delta_e00
from mscc_models.losses import delta_e76_loss
from mscc_models.weights import Card, save_tensors

SIDE = measuring.workload(512, smoke=64)
HEIGHT, WIDTH = measuring.workload((3000, 4000), smoke=(96, 128))


def textbook_cmkan(network, rgb, ms):
    """Our generator, then the curve with Cox and de Boor's recursion for each output and input."""
    numbers = network.head.project(network.hidden(rgb, ms)).permute(0, 2, 3, 1).reshape(-1, 90)
    coefficients, spline_weights, silu_weights = numbers.split([72, 9, 9], dim=1)
    colours = rgb.permute(0, 2, 3, 1).reshape(-1, 1, 3).expand(-1, 3, -1)
    knots = torch.linspace(-0.6, 1.6, 12, dtype=rgb.dtype)
    x = colours[..., None]
    basis = ((x >= knots[:-1]) & (x < knots[1:])).to(rgb.dtype)
    for degree in (1, 2, 3):
        rising = (x - knots[: -degree - 1]) / (knots[degree:-1] - knots[: -degree - 1])
        falling = (knots[degree + 1 :] - x) / (knots[degree + 1 :] - knots[1:-degree])
        basis = rising * basis[..., :-1] + falling * basis[..., 1:]
    splines = (coefficients.reshape(-1, 3, 3, 8) * basis).sum(3)
    terms = silu_weights.reshape(-1, 3, 3) * functional.silu(colours)
    xyz = (terms + spline_weights.reshape(-1, 3, 3) * splines).sum(2)
    return xyz.view(len(rgb), *rgb.shape[2:], 3).permute(0, 3, 1, 2)


def compare(label, ours, reference):
    fast, slow = measuring.median_seconds(ours, reference)
    print(f"{label}: {1e3 * fast:.1f} ms against {1e3 * slow:.0f} ms, {slow / fast:.1f} times")


def twelve_megapixels():
    """The peak memory of `mscc-predict`, from a 16-bit PNG to an sRGB one."""
    from mscc_data.formats.images import encode_image

    random = np.random.default_rng(0)
    with tempfile.TemporaryDirectory() as name:
        rgb, ms, weights, out = (
            Path(name, f) for f in ("a.png", "b.npy", "w.safetensors", "c.png")
        )
        codes = random.integers(4096, size=(3, HEIGHT, WIDTH), dtype=np.uint16)
        rgb.write_bytes(encode_image(codes))
        np.save(ms, random.integers(1024, size=(15, HEIGHT // 8, WIDTH // 8), dtype=np.uint16))
        card = Card(method="ms-matrix", arguments={"ms_channels": 15}, knows_spectra=True)
        save_tensors(weights, mscc_models.load("ms-matrix").state_dict(), card)
        line = measuring.command("mscc-predict", rgb, ms, "--weights", weights, "-o", out)
        cost = measuring.run(line, memory=True)
    print(f"mscc-predict, 12 megapixels: {cost.peak_bytes / 1e6:.0f} MB, {cost.seconds:.1f} s")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--plain-allocator", action="store_true", help="as in a user's own program")
    if not parser.parse_args().plain_allocator:
        keep_freed_memory()
    torch.manual_seed(0)
    rgb = torch.rand(1, 3, SIDE, SIDE)
    ms = torch.rand(1, 15, SIDE // 8, SIDE // 8)
    truth = torch.rand(1, 3, SIDE, SIDE)
    cmkan = mscc_models.load("cmkan-light")

    def ours():
        return cmkan(rgb, ms)

    def textbook():
        return textbook_cmkan(cmkan, rgb, ms)

    with torch.no_grad():
        print(f"largest difference from the textbook: {(ours() - textbook()).abs().max():.1e}")
        compare("cmkan-light, inference", ours, textbook)
        for name in ("ms-matrix", "ms-fit", "ms-fit-local"):
            compare(f"{name} against cmkan-light", partial(mscc_models.load(name), rgb, ms), ours)
    compare(
        "cmkan-light, training",
        lambda: delta_e76_loss(ours(), truth).backward(),
        lambda: delta_e76_loss(textbook(), truth).backward(),
    )
    first, second = (100 * torch.rand(1, 3, SIDE, SIDE) - 30 for _ in range(2))
    arrays = [lab[0].permute(1, 2, 0).double().contiguous().numpy() for lab in (first, second)]
    reference = import_colour().difference.delta_E_CIE2000
    compare("CIEDE2000", lambda: delta_e00(first, second), lambda: reference(*arrays))
    twelve_megapixels()


if __name__ == "__main__":
    main()
