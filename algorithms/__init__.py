"""One thin wrapper for each algorithm: layers and parameters in, a core call, styled layers out."""

from .accumulation import FlowAccumulation, TiledAccumulation
from .basins import Basins
from .catchments import Catchments
from .depressions import Depressions
from .direction import FlowDirection
from .drainage import Drainage
from .fill import FillDepressions
from .hand import HeightAboveDrainage
from .length import FlowLength
from .multiflow import MultipleFlow
from .prepare import PrepareDem
from .streams import Streams
from .wetness import Wetness

ALGORITHMS = (
    Catchments,
    Drainage,
    PrepareDem,
    FillDepressions,
    FlowDirection,
    FlowAccumulation,
    TiledAccumulation,
    Streams,
    Basins,
    FlowLength,
    HeightAboveDrainage,
    Depressions,
    MultipleFlow,
    Wetness,
)
