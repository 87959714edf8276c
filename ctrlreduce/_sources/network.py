"""Reading a scikit-rf `Network` as frequency data, without importing scikit-rf."""

from typing import Any

import control as ct
import numpy as np


def is_network(sys: Any) -> bool:
    return all(hasattr(type(sys), name) for name in ("s", "f", "z0", "nports"))


def as_frequency_data(network: Any) -> ct.FrequencyResponseData:
    """Return the S-parameters in rad/s, from the incident waves a1, a2, … to the outgoing b."""
    ports = range(1, network.nports + 1)
    return ct.frd(
        np.moveaxis(network.s, 0, -1),
        2 * np.pi * np.asarray(network.f),
        name=str(network.name or "network").replace(".", "_"),  # python-control forbids a dot
        inputs=[f"a{port}" for port in ports],
        outputs=[f"b{port}" for port in ports],
    )
