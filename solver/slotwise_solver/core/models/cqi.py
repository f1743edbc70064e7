"""Bits per symbol by CQI. CQI 0 is out of range and carries nothing."""

from typing import Annotated, Literal

import numpy as np
from pydantic import Tag

from slotwise_solver.core.schema import PerState, by_json_type

# 3GPP TS 38.214, Tables 5.2.2.1-2, -3 and -4. The first is also LTE's, TS 36.213 Table 7.2.3-1.
CQI_TABLES = {
    "cqi": np.array([
        0.0, 0.1523, 0.2344, 0.3770, 0.6016, 0.8770, 1.1758, 1.4766,
        1.9141, 2.4063, 2.7305, 3.3223, 3.9023, 4.5234, 5.1152, 5.5547,
    ]),
    "cqi-256qam": np.array([
        0.0, 0.1523, 0.3770, 0.8770, 1.4766, 1.9141, 2.4063, 2.7305,
        3.3223, 3.9023, 4.5234, 5.1152, 5.5547, 6.2266, 6.9141, 7.4063,
    ]),
    "cqi-low-se": np.array([
        0.0, 0.0586, 0.0977, 0.1523, 0.2344, 0.3770, 0.6016, 0.8770,
        1.1758, 1.4766, 1.9141, 2.4063, 2.7305, 3.3223, 3.9023, 4.5234,
    ]),
}  # fmt: skip
CQI_RATES = CQI_TABLES["cqi"]

Rates = Annotated[
    Annotated[Literal["cqi", "cqi-256qam", "cqi-low-se"], Tag("<string>")]
    | Annotated[PerState, Tag("<array>")],
    by_json_type('"cqi", "cqi-256qam", "cqi-low-se", or an array with a rate for each state'),
]
