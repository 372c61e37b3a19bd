"""``proxicbo image restore``: the images of a file, from reading to writing."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from proxicbo_core import InputError, kit, save
from proxicbo_standard.labels import align, check_noise, in_unit

from .._files import image_output as output
from .._files.image_files import only
from .._files.measured_pixels import as_labelled, read_measured
from .._files.quality import check_truth
from .._files.stored import Picture
from .axes import named_alike
from .layout import Upright, layout_of
from .restore import restore

_IN_UNITS = ("solution", "residual", "data")


@dataclass(frozen=True)
class FileJob:
    """``counts`` is whether the flags are in the file's own numbers, and not from 0 to 1."""

    pictures: list[Picture]
    layouts: list[Upright]
    axes: str | None
    counts: bool

    @classmethod
    def checked(cls, path: Path, target: Path, axes: str | None, counts: bool) -> "FileJob":
        pictures = read_measured(path, axes)
        if output.format_of(target) not in ("tiff", "fits"):
            only(pictures, "Or write a TIFF or FITS file, which takes them all.")
        layouts = [layout_of(picture, axes) for picture in pictures]
        for picture, layout in zip(pictures, layouts, strict=True):
            output.check_holds(target, picture, layout.image)
        return cls(pictures, layouts, axes, counts)

    def truth(self, path: Path) -> kit.Array:
        """In the image's layout and unit, and on its scale, since it may have other bits."""
        advice = "--truth compares one image with one."
        picture, true = (
            only(own, advice) for own in (self.pictures, read_measured(path, self.axes))
        )
        values, layout = as_labelled(true), self.layouts[0]
        if true.source.kind == "array":
            values = align("--truth", named_alike(values, layout.given), layout.image)
        if kit.unit_of(layout.image):
            values = in_unit("--truth", values, kit.unit_of(layout.image))
        scale = self._white(picture) / self._white(true)
        return check_truth(scale * values.values, layout.image.shape)

    def run(self, *, max_seconds: float | None, **options: Any) -> list[xr.Dataset]:
        """In the file's own units. After Ctrl-C or the limit, the later images have no result."""
        budget, results = kit.Budget(max_seconds), list[xr.Dataset]()
        for picture, layout in zip(self.pictures, self.layouts, strict=True):
            if results and budget.halted:
                unfinished = {"solution": layout.image * np.nan, "status": budget.halted}
                about = {"message": "It was not begun."}
                results.append(
                    xr.Dataset(unfinished | {"converged": False, "weight": np.nan}, attrs=about)
                )
            else:
                results.append(
                    self._restore(picture, layout.image, options | {"max_seconds": budget})
                )
        return results

    def write(self, results: list[xr.Dataset], path: Path) -> None:
        if output.format_of(path) is None:
            save(results[0], path)
            output.say_lost(path, self.pictures[0].source.rest)
            return
        if all(result.solution.isnull().all() for result in results):
            raise InputError("No image was found, so nothing is written.")
        restored = []
        for picture, layout, result in zip(self.pictures, self.layouts, results, strict=True):
            image = layout.image.copy(data=result.solution.values)
            if picture.pixels.size > image.size:
                # Grey that is stored as colour was restored once.
                image = image.expand_dims(colour=3, axis=-1)
            restored.append((picture, image))
        output.write_restored(path, restored)

    def _white(self, picture: Picture) -> float:
        return 1.0 if self.counts else float(picture.white)

    def _restore(
        self, picture: Picture, image: xr.DataArray, options: dict[str, Any]
    ) -> xr.Dataset:
        white = self._white(picture)
        scaled = image.copy(data=image.values / white)
        try:
            check_noise("sigma", options["sigma"], scaled.values)
        except InputError as error:
            if white != 1:
                error.add_note("On the command line, integer pixels count from 0 to 1.")
            raise
        if options["least_noise"] is None:
            options["least_noise"] = picture.rounding / white
        result = restore(scaled, axes=self.axes, seed=0, **options)
        measured = scaled.values
        if options["mask"] is not None:
            measured = np.where(result.residual.isnull(), np.nan, measured)
        result["data"] = result.solution.copy(data=measured)
        for name in _IN_UNITS:
            result[name] = result[name].copy(data=result[name].values * white)
        return result.assign_attrs(white=white)
