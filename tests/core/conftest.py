import numpy as np
import pytest
from grids import flow_files


@pytest.fixture
def valley():
    """A river that runs south down column 5, with a hole at the top left."""
    codes = np.zeros((12, 11), np.uint8)
    codes[:, 5], codes[:, 6:], codes[0, 0] = 6, 4, 9
    return flow_files(codes)
