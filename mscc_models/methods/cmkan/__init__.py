"""The method cmKAN-light (Nikonorov et al., 2025), which predicts a colour curve for each pixel."""

from mscc_models.methods.method import Method

METHOD = Method(
    ".cmkan.network:CmKanLight",
    defaults={"batch_size": 8},
    timed_rate=4e-3,
    released="SpectralCmKAN_light",
)
