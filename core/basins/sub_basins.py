"""Dividing the land into sub-basins, at the outlets or at the ends of the stream links.

A *sub-basin* is the land that drains to one *pour point* without passing another's. Its number is its *label*, from 1.
A catchment is one sub-basin, or a shape's several; and with the split "whole", all those above too.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..common.options import LINKS, WHOLE
from ..engine.lists import places_in
from ..engine.perimeter import NOWHERE
from ..jobs.run import Run
from ..streams.links import Links
from ..walks.trees import Tree
from .grouping import NO_SHAPES, ShapeLabels
from .labelling import Land
from .outlets import OUTLETS_IN_LOG, Outlet
from .placement import Placement, PourPoints


class SubBasins(NamedTuple):
    labels: np.ndarray  # Of the catchments that have land: in the order of the outlets, or else the largest first.
    pour_points: PourPoints
    point: np.ndarray  # By label: the number of the user's outlet that it drains to first, or 0.
    label_at_outlet: np.ndarray  # By the number of the outlet, or with none, of the river's mouth.
    links: Links  # Only those above an outlet.
    label_of_link: np.ndarray  # Its sub-basin's.


def _numbers_in(listed: np.ndarray, cells: np.ndarray) -> np.ndarray:
    """Find where each cell stands in a list whose item 0 stands for none."""
    return places_in(listed, cells).clip(0)


def _largest_first(labels: np.ndarray, links: Links, label_of_link: np.ndarray) -> np.ndarray:
    km2 = np.zeros(labels.max(initial=0) + 1)
    np.maximum.at(km2, label_of_link, links.accumulation)
    return labels[np.argsort(-km2[labels], kind="stable")]


def _pour_points_by_link(outlets: PourPoints, links: Links) -> tuple[PourPoints, np.ndarray, np.ndarray]:
    """Make a pour point of each link's end. Also returns the outlets that are at none, and each outlet's new label."""
    link_of_pour_point = places_in(links.last, outlets.last_cell)
    is_used = outlets.last_cell != NOWHERE
    is_used[outlets.shapes.shape] = True
    # An outlet that is on no stream has no link, and gets a label after those of the links. So does a shape.
    off_stream = np.flatnonzero(is_used & (link_of_pour_point == NOWHERE))
    label = link_of_pour_point + 1
    label[off_stream] = links.count + 1 + np.arange(off_stream.size)
    shape, outflow, is_own = outlets.shapes
    shapes = ShapeLabels(label[shape], label[outflow], is_own & (link_of_pour_point[outflow] == NOWHERE))
    last_cell = np.concatenate([[NOWHERE], links.last, outlets.last_cell[off_stream]])
    return PourPoints(last_cell, shapes), off_stream, label


def _catchments(pour_points: PourPoints, is_whole: bool) -> np.ndarray:
    """List the labels of the catchments that have land."""
    shape, outflow, is_own = pour_points.shapes
    has_land = pour_points.last_cell != NOWHERE
    has_land[outflow[is_own]] = False
    has_land[shape if is_whole else shape[is_own]] = True
    return np.flatnonzero(has_land)


def divide_land(run: Run, all_links: Links, placed: Placement | None, split: str) -> SubBasins:
    """Make one sub-basin for each outlet or outflow; or with the split LINKS, one for each link above those.

    Links are counted from 0. Outlets and labels are counted from 1, so that 0 means none, and their arrays begin with
    an item that stands for none.
    """
    mouths = np.sort(all_links.last[all_links.downstream == NOWHERE])
    outlets = placed.pour_points if placed else PourPoints(np.append(np.int64(NOWHERE), mouths), NO_SHAPES)
    pour_point_of_link = Tree(all_links.downstream).inherited(_numbers_in(outlets.last_cell, all_links.last))
    links = all_links.only(pour_point_of_link > 0)
    pour_point_of_link = pour_point_of_link[pour_point_of_link > 0]
    run.facts["highest_order"] = int(links.strahler.max(initial=1))

    if split == LINKS:
        pour_points, off_stream, label_at_outlet = _pour_points_by_link(outlets, links)
        pour_point_of_label = np.concatenate([[0], pour_point_of_link, off_stream])
        label_of_link = np.arange(1, links.count + 1)
    else:
        pour_points = outlets
        pour_point_of_label = label_at_outlet = np.arange(outlets.last_cell.size)
        label_of_link = pour_point_of_link

    labels = _catchments(pour_points, split == WHOLE)
    if split == LINKS or not placed:
        labels = _largest_first(labels, links, label_of_link)
    point = outlets.shapes.owners().of(pour_point_of_label) if placed else np.zeros_like(pour_point_of_label)
    return SubBasins(labels, pour_points, point, label_at_outlet, links, label_of_link)


def mouths(run: Run, basins: SubBasins, land: Land) -> list[Outlet]:
    """List the outlets of a run with no points, and log the largest."""
    labels = basins.label_at_outlet[1:]
    rows, columns = np.divmod(basins.pour_points.last_cell[labels], run.grid.columns)
    x, y = run.grid.centre(rows, columns)
    found = [
        Outlet(f"Catchment {label}", east, north, label)
        for label, east, north in zip(labels.tolist(), x.tolist(), y.tolist())
    ]
    for mouth, label in zip(found, labels.tolist()):
        mouth.take_numbers(land, label)
    largest = sorted(found, key=lambda mouth: -(mouth.total_km2 or 0))[:OUTLETS_IN_LOG]
    run.summary += [f"{mouth.name} drains {mouth.total_km2:,.6g} km²." for mouth in largest]
    return found
