"""Colour transforms, which map a camera's raw RGB to CIE XYZ, as typed values.

A method describes how it corrects a batch of images by a `Correction`, which holds a `Transform`.
Prediction, look-up tables and the ONNX export all work from those two values.
"""

from mscc_models.transforms.correction import Correction
from mscc_models.transforms.matrices import MatrixGridTransform, MatrixTransform
from mscc_models.transforms.transform import FunctionTransform, Transform

__all__ = ["Correction", "FunctionTransform", "MatrixGridTransform", "MatrixTransform", "Transform"]
