"""Choose the pixels to keep: an array in, a mask out."""

from numbers import Real
from typing import Any, Literal, Unpack, overload

from numpy.typing import ArrayLike

from graphfill._util.arrays import BoolArray
from graphfill._util.progress import no_progress
from graphfill.api.arguments import with_plain_settings
from graphfill.api.keywords import ImageLike, SampleKeywords
from graphfill.api.operand import Operand
from graphfill.api.pictures import NAME, options_for
from graphfill.errors import UsageError
from graphfill.inpainting import methods
from graphfill.masks.regions import Region
from graphfill.masks.selection import Selection
from graphfill.pipeline.holes import mark_layer
from graphfill.pipeline.notes import Notes
from graphfill.pipeline.pose import pose, with_best_values


@overload
def sample(
    image: ImageLike,
    fraction: float,
    *,
    return_tonal: Literal[False] = ...,
    **options: Unpack[SampleKeywords],
) -> BoolArray: ...
@overload
def sample(
    image: ImageLike, fraction: float, *, return_tonal: Literal[True], **options: Unpack[SampleKeywords]
) -> tuple[BoolArray, Any]: ...
@with_plain_settings
def sample(
    image: Any,
    fraction: float,
    *,
    channel_axis: int | str | None = None,
    method: str = "laplace",
    connectivity: int | None = None,
    tension: float | None = None,
    border: str = "reflect",
    spacing: ArrayLike | None = None,
    seed: int = 0,
    return_tonal: bool = False,
) -> Any:
    """Choose the pixels from which an intact picture is restored best, as `--optimal` does.

    Parameters
    ----------
    image, channel_axis
        As for `inpaint`.
    fraction
        The share to remove: 0.95 keeps 5%.
    method, connectivity, tension, border, spacing
        The fill to choose for, "laplace" or "biharmonic". Give `inpaint` the same.
    seed
        Seeds the search.
    return_tonal
        Also choose the kept pixels' values, as `--tonal` does.

    Returns
    -------
    A mask without the channel axis, which is True where a pixel is removed. With `return_tonal`, a pair:
    that, and a copy of the image with the new values.

    Examples
    --------
    >>> tent = 20 - np.abs(np.arange(41.0) - 20)
    >>> mask = graphfill.sample(tent, 0.9)
    >>> bool(graphfill.psnr(graphfill.inpaint(tent, mask, method="laplace"), tent) > 30)
    True
    """
    given, notes = Operand(image, channel_axis), Notes()
    if not (isinstance(fraction, Real) and 0 <= fraction <= 1):
        raise UsageError(f"fraction is the share to remove, from 0 to 1, such as 0.95, not {fraction!r}.")
    selection = Selection(optimal=float(fraction), tonal=bool(return_tonal))
    lattice = {"connectivity": connectivity, "tension": tension, "border": border, "spacing": spacing}
    settings = options_for(given.layout, method=method, seed=seed, **lattice)
    layer, options = given.layer, methods.resolve(settings, optimising=selection.optimising)
    holes = mark_layer(layer, selection, options, [], [Region.of(layer, given.masked)], notes, NAME, {})
    assert holes is not None
    mask = holes.missing.read(layer.whole).reshape(given.layout.spatial)
    if not return_tonal:
        return mask
    task = with_best_values(pose(layer, holes, selection, options, notes, NAME), notes, NAME, no_progress)
    return mask, given.returned(task.layer.pixels, None)
