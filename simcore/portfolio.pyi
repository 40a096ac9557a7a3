import numpy as np
from numpy.typing import NDArray

_Floats = NDArray[np.float64]

MAX_LEVELS: int
TILE_NAMES: int

def simulate(
    key: int,
    first: int,
    count: int,
    model: object,
    tilt: object,
    book: object,
    tops: _Floats,
    edge: NDArray[np.int32],
    share: _Floats,
) -> tuple[_Floats, _Floats, _Floats, NDArray[np.int32], _Floats, int]: ...
