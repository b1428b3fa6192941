"""The ways in which tools number the eight directions."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..common.codes import COAST, DECLARED_END, FLAT, INVALID, NODATA, OUTLET, UNDEFINED
from ..common.errors import FlowtileError

LOWEST_VALUE, HIGHEST_VALUE = -128, 360


@dataclass(frozen=True)
class Encoding:
    name: str
    label: str
    directions: tuple[int, ...]
    no_flow: int | None
    dtype: str
    nodata: int
    also_nodata: tuple[int, ...] = ()

    def reading(self, nodata_declared: bool = False, signed_bytes: bool = False) -> np.ndarray:
        """List the code for each stored value, from LOWEST_VALUE up."""
        codes = dict.fromkeys((self.nodata, *self.also_nodata), NODATA)
        if self is ESRI:
            # ArcGIS stores the sum of the codes where directions tie; MERIT has -1 and 255 for inland sinks.
            codes = {**dict.fromkeys(range(-1, 256), UNDEFINED), **codes}
            if nodata_declared:
                codes[self.nodata] = UNDEFINED
        if self is GRASS:
            codes.update({-value: DECLARED_END for value in self.directions})
        if self.no_flow is not None:
            codes[self.no_flow] = DECLARED_END if self is LDD else UNDEFINED
        codes.update({value: code for code, value in enumerate(self.directions)})
        for value in range(128, 256 if signed_bytes else 129):
            codes.setdefault(value - 256, codes.get(value, INVALID))
        return np.array([codes.get(value, INVALID) for value in range(LOWEST_VALUE, HIGHEST_VALUE + 1)], np.uint8)

    def writing(self) -> np.ndarray:
        """List the stored value for each code."""
        values = np.full(256, self.nodata, self.dtype)
        values[:8] = values[OUTLET : OUTLET + 8] = self.directions
        if self.no_flow is not None:
            values[[UNDEFINED, DECLARED_END]] = self.no_flow
        if self is GRASS:
            values[OUTLET : OUTLET + 8] *= -1
        if self is LDD:
            values[OUTLET : OUTLET + 8] = values[UNDEFINED]
        values[OUTLET + COAST :][:8] = values[OUTLET:][:8]
        values[FLAT:] = values[:FLAT]
        return values


FLOWTILE = Encoding("flowtile", "Flowtile", (0, 1, 2, 3, 4, 5, 6, 7), 8, "uint8", 9)
ESRI = Encoding("esri", "ESRI", (1, 128, 64, 32, 16, 8, 4, 2), 0, "uint8", 247, (-9,))
GRASS = Encoding("grass", "GRASS drainage", (8, 1, 2, 3, 4, 5, 6, 7), 0, "int16", -32768)
TAUDEM = Encoding("taudem", "TauDEM", (1, 2, 3, 4, 5, 6, 7, 8), None, "int16", -32768)
SAGA = Encoding("saga", "SAGA", (2, 1, 0, 7, 6, 5, 4, 3), None, "uint8", 255, (-1,))
WHITEBOX = Encoding("whitebox", "Whitebox", (2, 1, 128, 64, 32, 16, 8, 4), 0, "int16", -32768)
LDD = Encoding("ldd", "PCRaster LDD", (6, 9, 8, 7, 4, 1, 2, 3), 5, "uint8", 255)
RICHDEM = Encoding("richdem", "RichDEM", (5, 4, 3, 2, 1, 8, 7, 6), 0, "uint8", 255)
DEGREES = Encoding("degrees", "Degrees", (360, 45, 90, 135, 180, 225, 270, 315), None, "int16", -32768)
VIC = Encoding("vic", "VIC, AGNPS", (3, 2, 1, 8, 7, 6, 5, 4), 0, "int16", -32768)

# In the order of the OUTPUT_ENCODING numbers, which are public.
ENCODINGS = (FLOWTILE, ESRI, GRASS, TAUDEM, SAGA, WHITEBOX, LDD, RICHDEM, DEGREES, VIC)


def encoding_named(name: str) -> Encoding:
    for encoding in ENCODINGS:
        if encoding.name == name:
            return encoding
    raise FlowtileError(f"'{name}' is not an encoding. Choose one of {', '.join(e.name for e in ENCODINGS)}.")
