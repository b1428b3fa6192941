"""One thin wrapper for each algorithm: layers and parameters in, a core call, styled layers out."""

from .basins.delineation import Basins
from .catchments import Catchments
from .drainage import Drainage
from .flow.accumulation import FlowAccumulation, TiledAccumulation
from .flow.length import FlowLength
from .hand import HeightAboveDrainage
from .multiflow import MultipleFlow
from .routing.direction import FlowDirection
from .streams.network import Streams
from .terrain.fill import FillDepressions
from .terrain.prepare import PrepareDem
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
    MultipleFlow,
    Wetness,
)
