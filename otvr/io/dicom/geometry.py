"""Puts the frames of a DICOM series in order, and finds where they lie in the patient."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from pydicom import Dataset

from ..picture import FileContentError, usable_sizes

# Positions are decimal text, often of few digits. So the gaps between slices may differ by this
# share, a convention that docs/files.md promises, or by these mm: two decimals' rounding.
_UNEVEN, _ROUNDING = 0.02, 0.011
# The functional group in which a file of many frames keeps each of these.
_GROUPS = {
    "ImagePositionPatient": "PlanePositionSequence",
    "ImageOrientationPatient": "PlaneOrientationSequence",
    "TemporalPositionIndex": "FrameContentSequence",
    **dict.fromkeys(("PixelSpacing", "SliceThickness"), "PixelMeasuresSequence"),
    **dict.fromkeys(("RescaleSlope", "RescaleIntercept"), "PixelValueTransformationSequence"),
}
# What orders the frames that share a position.
_TIMES = ("TemporalPositionIdentifier", "TemporalPositionIndex", "EchoNumbers", "InstanceNumber")
_LPS_TO_RAS = np.diag([-1.0, -1.0, 1.0, 1.0])


@dataclass(frozen=True, eq=False)
class Frame:
    """One plane of a file."""

    file: Dataset
    index: int

    def numbers(self, keyword: str) -> tuple[float, ...]:
        """An attribute of the frame, or else of its file. It is empty if neither has numbers."""
        own = self.file.get("PerFrameFunctionalGroupsSequence", [])[self.index : self.index + 1]
        groups = [*own, *self.file.get("SharedFunctionalGroupsSequence", [])]
        items = [item for group in groups for item in group.get(_GROUPS.get(keyword, ""), [])]
        try:
            values = (item.get(keyword) for item in (*items, self.file))
            value: object = next((value for value in values if value not in (None, "")), [])
            return tuple(np.array(value, float, ndmin=1).tolist())
        except ValueError:
            return ()

    @property
    def rescale(self) -> tuple[float, float]:
        """The slope and the intercept from stored values to those of the modality."""
        slope, intercept = self.numbers("RescaleSlope"), self.numbers("RescaleIntercept")
        return (*slope, 1.0)[0] or 1.0, (*intercept, 0.0)[0]

    @property
    def slice_spacing(self) -> tuple[float, ...]:
        """The distance between slices that the file states, if it states one."""
        return self.numbers("SpacingBetweenSlices") or self.numbers("SliceThickness")

    @property
    def directions(self) -> np.ndarray | None:
        """The unit vectors along a row, down a column, and out of the plane."""
        cosines = self.numbers("ImageOrientationPatient")
        if len(cosines) != 6 or not (normal := np.cross(cosines[:3], cosines[3:])).any():
            return None
        return np.array([cosines[:3], cosines[3:], normal])

    @property
    def position(self) -> np.ndarray | None:
        """Where the frame's first pixel lies, in millimetres."""
        position, directions = np.array(self.numbers("ImagePositionPatient")), self.directions
        if len(position) != 3 or directions is None:
            return None
        if offsets := self.numbers("GridFrameOffsetVector")[: self.index + 1]:  # a grid of doses
            return position + (offsets[-1] - offsets[0]) * directions[2]
        shared = self.index and "PerFrameFunctionalGroupsSequence" not in self.file
        return None if shared else position


@dataclass(frozen=True)
class FrameStack:
    """Frames in the order of an array, whose axes before Y and X have these letters and lengths."""

    frames: Sequence[Frame]
    pages: dict[str, int]
    step: np.ndarray | None = None
    """From one slice to the next. It leans if the gantry was tilted."""

    @property
    def voxel(self) -> dict[str, float]:
        first = self.frames[0]
        sides = first.numbers("PixelSpacing") or first.numbers("ImagerPixelSpacing")
        sizes = dict(zip("YX", sides, strict=False))
        if self.step is not None and first.directions is not None:
            sizes["Z"] = round(float(self.step @ first.directions[2]), 6)
        elif "Z" in self.pages:
            sizes |= zip("Z", first.slice_spacing, strict=False)
        return usable_sizes(sizes)

    @property
    def affine(self) -> np.ndarray | None:
        """From a voxel's x, y and z to NIfTI's world."""
        first, voxel = self.frames[0], self.voxel
        if first.position is None or first.directions is None or not {"X", "Y"} <= set(voxel):
            return None
        depth = voxel.get("Z") or abs((*first.numbers("SliceThickness"), 1.0)[0]) or 1.0
        row, column, normal = first.directions * [[voxel["X"]], [voxel["Y"]], [depth]]
        affine = np.eye(4)
        affine[:3] = np.transpose(
            [row, column, normal if self.step is None else self.step, first.position]
        )
        return _LPS_TO_RAS @ affine


def stacked(path: Path, frames: Sequence[Frame]) -> FrameStack:
    """Slices go by their position, and frames at one position by time.

    The slices of one file keep their direction. Raises FileContentError if they are no even grid.
    """
    frames = sorted(frames, key=lambda frame: [frame.numbers(name) for name in _TIMES])
    first, positions = frames[0], [frame.position for frame in frames]
    placed = np.array([position for position in positions if position is not None])
    if len(placed) < len(frames) or first.directions is None:
        timed = any(name in first.file for name in ("FrameTime", "FrameTimeVector", "CineRate"))
        axis = "T" if timed else "Z" if first.slice_spacing else "I"
        return FrameStack(frames, {axis: len(frames)} if len(frames) > 1 else {})
    depths = placed @ first.directions[2]
    if first.file is frames[-1].file and depths[-1] < depths[0]:
        depths = -depths
    order = np.argsort(depths, kind="stable")
    slices = np.split(order, 1 + np.flatnonzero(np.diff(depths[order]) > _ROUNDING))
    if len(counts := sorted({len(each) for each in slices})) > 1:
        raise FileContentError(
            f"{path} has uneven slices: {counts[0]} image(s) at one position, and {counts[-1]} at "
            "another. Files may be missing or doubled."
        )
    grid = np.sort(slices, axis=1).T
    pages = {axis: n for axis, n in zip("TZ", grid.shape, strict=True) if n > 1}
    steps = np.diff(placed[grid[0]], axis=0)
    step = steps.mean(axis=0) if len(steps) else None
    gaps = np.abs(steps @ first.directions[2])
    if len(gaps) and np.ptp(gaps) > max(_UNEVEN * gaps.min(), _ROUNDING):
        raise FileContentError(
            f"{path} has uneven slices, from {gaps.min():.4g} to {gaps.max():.4g} mm apart, so "
            "one may be missing. To restore each on its own, name the files instead of the folder."
        )
    return FrameStack([frames[k] for k in grid.flat], pages, step)
