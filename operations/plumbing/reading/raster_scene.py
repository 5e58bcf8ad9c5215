"""A raster in three states, from its own flags and from what the user says of it."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ....core.engine.options import band_indices
from ....core.engine.scene import Block, ChosenBands, CroppedScene, Scene
from ....core.engine.windows import Window, cell_size, spread_windows
from ....core.errors import ScanMendError
from ....core.nodata.collar import Collar
from ....core.nodata.fill import likely_fills
from ....rasters.aligning import AlignedScene
from ....rasters.catalog import DATA, Image, Row
from ....rasters.codes import UNBOUNDED, within
from ....rasters.raster import EMPTY, NOISY, SATURATED, UNDECLARED, UNOBSERVED, VALID, Pixels, Raster
from ....rasters.sensors.reading import image_of
from ..workspace import Workspace
from .input_options import DamageOptions, MaskValueOptions
from .masks import AS_DRAWN, PlacedMask, open_clouds, open_drawing, open_mask

_SURROUNDINGS = 128  # pixels: four of Landsat 7's gaps
_NOTABLE_SHARE = 0.1  # fewer codes under a mask are chance, such as a lake under a cloud


class RasterScene:
    def __init__(
        self,
        raster: Raster,
        workspace: Workspace,
        damage: DamageOptions | None = None,
        image: Image | None = None,
        masks: Sequence[Row] = (),
    ) -> None:
        """`image` describes the raster, if a catalog has. `masks` stand in for the mask option."""
        self.raster, self.shape, self.profile = raster, raster.shape, raster.profile
        self.storage = raster.storage
        self.fills: list[float] = []  # the values that look like fill, though the file does not declare them
        self._workspace, self._check = workspace, workspace.job.check
        self._damage = damage = damage or DamageOptions()
        self.bands = band_indices(damage.bands, self.shape[0])
        self.line_bands = band_indices(damage.line_bands or damage.bands, self.shape[0])
        self._bad_rows, self._bad_columns = _listed_lines(damage, raster)
        self.image = image = image or image_of(raster.whole, search=damage.clouds)
        self._masks = _open_masks(damage, masks, raster, image, workspace)
        self._mark, self._unmark = (
            open_drawing(source, raster, image, workspace) if source else [] for source in (damage.mark, damage.unmark)
        )
        self._exclude = open_mask(damage.exclude, AS_DRAWN, raster, workspace) if damage.exclude else None
        self.mask_report = [mask.report for mask in self._masks]
        # Flags are no measurements, nor is a band of the input that serves as its mask.
        measured = set(image.bands(DATA)) - {mask.own_band for mask in self._masks}
        self.class_bands = [band for band in range(self.shape[0]) if band not in measured]
        self._has_marks = bool(self._masks or self._mark or self._bad_rows.any() or self._bad_columns.any())
        whole = raster.whole
        self._collar = Collar(lambda window: self._footprint_gaps(whole.read(window)), whole.shape, workspace.job)

    def _footprint_gaps(self, pixels: Pixels) -> np.ndarray:
        flags = np.delete(pixels.flags, self.class_bands, 0) if self.class_bands else pixels.flags
        return ((flags == EMPTY) | (flags == UNDECLARED) if self.fills else flags == EMPTY).all(axis=0)

    def read(self, window: Window) -> Block:
        return self._read(window, with_collar=not self._damage.fill_collar)

    def _read(self, window: Window, with_collar: bool) -> Block:
        self._check()
        window &= Window.whole(self.shape)
        pixels = self.raster.read(window)
        flags, worst = pixels.flags, pixels.flags.max(initial=VALID)
        bad, outside = np.zeros(flags.shape, bool), np.zeros(flags.shape, bool)
        if self._has_marks:
            bad = self._user_marks(window)
        if self._damage.saturated:
            bad |= flags == SATURATED
            if pixels.values.dtype.kind != "f":
                bad |= pixels.values == np.iinfo(pixels.values.dtype).max
        if worst != VALID:
            if worst <= NOISY:
                bad |= flags != VALID
            else:  # saturation and seeming fill are repaired only where the user asks for it
                bad |= (flags != VALID) & (flags <= NOISY)
                outside = (flags == UNOBSERVED) | ((flags != VALID) & ~bad)
            if with_collar:
                area = self.raster.area
                outside |= self._collar.mask(window.moved(area.top, area.left), self._footprint_gaps(pixels))
        if self._exclude:
            outside |= self._exclude(window)
        outside[self.class_bands] = True
        if outside.any():
            bad &= ~outside
        return Block(pixels.values, bad, outside, window)

    def _masked(self, window: Window) -> np.ndarray:
        marks = np.zeros((self.shape[0], *window.shape), bool)
        masked = np.zeros((1, *window.shape), bool)
        for mask in self._masks:
            masked = masked | mask(window)
        for mask in self._unmark:
            masked = masked & ~mask(window)
        for mask in self._mark:
            masked = masked | mask(window)
        marks[self.bands] = masked if len(masked) == 1 else masked[self.bands]
        return marks

    def _user_marks(self, window: Window) -> np.ndarray:
        marks = self._masked(window)
        lines = self._bad_rows[window.rows, None] | self._bad_columns[window.columns]
        if lines.any():
            marks[self.line_bands] |= lines
        return marks

    def marked(self, window: Window) -> np.ndarray | bool:
        """The pixels that the user or the sensor calls bad, as against those that are merely empty."""
        if self.raster.flags_faults or self._damage.saturated:
            return (self.raster.read(window).flags != EMPTY) | self._user_marks(window)
        return self._has_marks and self._user_marks(window)

    def measured(self, window: Window) -> np.ndarray:
        """The pixels whose stored value tells of the ground, even if they are bad: not codes, and not under a mask."""
        flags = self.raster.read(window).flags
        return ((flags == VALID) | (flags == NOISY) | (flags == SATURATED)) & ~self._masked(window)

    def warn_of_marked_codes(self) -> None:
        """A mark does not make a code repairable, which someone who masks the code for cloud does not expect."""
        if not self._has_marks or all(each.valid == UNBOUNDED for each in self.storage):
            return
        marked, codes = 0, []
        for window in spread_windows(self.shape, cell_size(16 * self.shape[0], 128), 16):
            pixels, marks = self.raster.read(window), self._user_marks(window)
            marked += np.count_nonzero(marks)
            for values, chosen, storage in zip(pixels.values, marks & (pixels.flags == UNOBSERVED), self.storage):
                codes.append(values[chosen & ~within(values, storage.valid) & (values != storage.blank)])
        found = np.concatenate(codes)
        if len(found) > _NOTABLE_SHARE * marked:
            self._workspace.warn(
                f"Many marked pixels of {self.raster.name} hold values beyond its limits, such as "
                f"{np.sort(found)[len(found) // 2]:g}, and were left as codes; give a code as nodata to have it filled."
            )

    def undeclared_fills(self) -> list[float]:
        """The values that look like fill among the good pixels. Any class may be common and stand apart."""
        if self.profile.is_palette:
            return []
        fills = likely_fills(_WithoutCollar(self), self._check, any(each.reserved for each in self.storage))
        return [each for each in fills if each not in self.raster.disowned]

    def surroundings(self) -> Scene | None:
        """The empty pixels in and round an extent, which may be smaller than their pattern. None without an extent."""
        whole = self.raster.whole
        if whole is self.raster:
            return None
        around = self.raster.area.grown(_SURROUNDINGS) & Window.whole(whole.shape)
        return CroppedScene(_EmptyPixels(whole), around)

    def take_as_nodata(self, fills: list[float]) -> None:
        """Call it before reading."""
        self.fills = fills
        self.raster.reserving(fills).suspect_rare_fills(declared=True)

    def leave_alone(self, fills: list[float]) -> None:
        """Makes these values outside wherever no mask or line marks them. Call it before reading."""
        self.fills = fills
        self.raster.reserving(fills, declared=False).suspect_rare_fills(declared=False)
        if fills:
            self._workspace.warn(
                f"In {self.raster.name}, {' and '.join(f'{each:g}' for each in fills)} looks like fill that the file "
                "does not declare, so it was neither changed nor learnt from; set nodata to it to count it as missing."
            )

    def aligned(self, other: Image) -> Scene:
        """A reference's data on this grid, without undeclared fill, or its clouds if this scene's are marked."""
        clouds = self._damage.clouds and other.has_quality
        if self._damage.clouds and not clouds:
            self._workspace.warn(f"The reference {other.source} has no quality layer, so it was taken to be clear.")
        damage = DamageOptions(clouds=clouds, grow=self._damage.grow)
        reference = RasterScene(other.raster, self._workspace, damage, other)
        reference.leave_alone(reference.undeclared_fills())
        self.mask_report += [each for each in reference.mask_report if each not in self.mask_report]
        hidden = (lambda window: ~reference._read(window, with_collar=False).good) if clouds else None
        scene: Scene = AlignedScene(other.raster, self.raster.whole.profile.grid, hidden)
        scene = ChosenBands(scene, np.array(other.bands(DATA))) if reference.class_bands else scene
        return scene if self.raster.whole is self.raster else CroppedScene(scene, self.raster.area)

    def opacity(self, window: Window, filled: np.ndarray | None = None) -> np.ndarray | None:
        """The alpha or mask band for an output, made opaque where pixels were `filled`."""
        if not (self.profile.alpha or self.profile.masked):
            return None
        opacity = self.raster.read(window).opacity
        if opacity is not None and filled is not None:
            opacity[filled & (opacity == 0)] = 65535 if opacity.dtype == np.uint16 else 255
        return opacity


class _EmptyPixels:
    def __init__(self, raster: Raster) -> None:
        self._raster, self.shape = raster, raster.shape

    def read(self, window: Window) -> Block:
        pixels = self._raster.read(window)
        empty = pixels.flags == EMPTY
        return Block(pixels.values, empty, (pixels.flags != VALID) & ~empty, window)


class _WithoutCollar:
    """For a search among good pixels. It need not pay for the collar, whose shape depends on what is found."""

    def __init__(self, scene: RasterScene) -> None:
        self._scene, self.shape = scene, scene.shape

    def read(self, window: Window) -> Block:
        return self._scene._read(window, with_collar=False)


def _open_masks(
    damage: DamageOptions, given: Sequence[Row], raster: Raster, image: Image, workspace: Workspace
) -> list[PlacedMask]:
    """The options on how to read a mask are for the user's own, or else for the product's."""
    given = [Row(damage.mask)] if damage.mask else given
    masks = [open_mask(row, damage, raster, workspace, image) for row in given]
    if damage.clouds:
        if not image.has_quality:
            raise ScanMendError(
                f"{raster.name} has no quality layer such as QA_PIXEL or SCL in it or beside it; download that too, "
                "or name the layer with the mask option (and mask-band, if it is a band of this file)."
            )
        masks += open_clouds(image, MaskValueOptions(grow=damage.grow) if given else damage, raster, workspace)
    return masks


def _listed_lines(options: DamageOptions, raster: Raster) -> tuple[np.ndarray, np.ndarray]:
    """Whether each row and each column is bad. The user counts them in the whole raster."""
    masks, (_, rows, columns) = [], raster.whole.shape
    for noun, lines, length in (("row", options.rows, rows), ("column", options.columns, columns)):
        if lines and max(lines) >= length:
            raise ScanMendError(f"There is no {noun} {max(lines)}; {noun}s count from 0 to {length - 1}.")
        masks.append(np.isin(np.arange(length), lines))
    if options.detectors:
        if max(options.detectors) >= options.period:
            raise ScanMendError(f"Detector {max(options.detectors)} needs a period above it; set the period option.")
        along = masks[options.direction == "columns"]
        along |= np.isin(np.arange(len(along)) % options.period, options.detectors)
    return masks[0][raster.area.rows], masks[1][raster.area.columns]
