"""The device that the heavy steps run on."""

import torch

from ringfisher.errors import InputError


def choose_device(setting: str) -> torch.device:
    if setting == "cuda" and not torch.cuda.is_available():
        raise InputError(
            f"device is cuda, but torch {torch.__version__} finds no GPU here. Install a CUDA "
            "build of torch and run where there is a GPU, or set device to cpu."
        )
    return torch.device("cuda" if setting != "cpu" and torch.cuda.is_available() else "cpu")
