"""The methods of colour correction. Each family of methods is one file or folder.

A method's network is a torch module that is called as `network(rgb, ms)`: the camera's raw image
and the multispectral (MS) sensor's image, both shaped (batch, channel, y, x) with values of 0..1.
It returns either an XYZ image, or an estimate of the illuminant's RGB shaped (batch, 3).

`registry.py` gives the methods their names. No code outside this package knows a method by name.
"""
