import numpy as np
from numpy.typing import NDArray

class QuoteError(ValueError): ...

def split(
    contents: bytearray, separator: int
) -> tuple[list[str], NDArray[np.int32], NDArray[np.intp], NDArray[np.intp]]: ...
