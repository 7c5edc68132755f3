import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from graphfill._util.boxes import Box
from graphfill.imaging.filters import dilated
from graphfill.inpainting.options import FillOptions
from graphfill.masks import regions as tiled
from graphfill.masks.holes import chosen_holes, grown, passed_over
from graphfill.masks.selection import Selection


def packed_copy(region):
    return tiled.Region(region.shape[:2], packed=True).drawn(lambda tile: region[tile.slices])


regions = st.builds(
    lambda height, width, share, seed: np.random.default_rng(seed).random((height, width, 2)) < share,
    st.integers(1, 20),
    st.integers(1, 20),
    st.sampled_from([0.1, 0.3, 0.45, 0.97]),
    st.integers(0, 999),
)


@settings(max_examples=120)
@given(regions, st.sampled_from(["enclosed", "at_border", "alpha"]), st.none() | st.integers(1, 30))
def test_holes_are_judged_whole_across_tiles(monkeypatch, region, place, largest):
    monkeypatch.setattr(tiled, "TILE", 4)
    selection = Selection(max_hole=largest, **{place: True})
    left = passed_over(packed_copy(region), selection, FillOptions()).read(Box.of(region.shape))
    kept = np.stack([chosen_holes(region[..., layer], selection) for layer in range(2)], axis=-1)
    assert (left == region & ~kept).all()


@given(regions, st.integers(1, 10))
def test_growth_crosses_tiles(monkeypatch, region, radius):
    monkeypatch.setattr(tiled, "TILE", 4)
    copy, whole = packed_copy(region[..., :1]), dilated(region[..., 0], radius)
    for tile in copy.tiles:
        assert (grown(copy, radius).read(tile)[..., 0] == whole[tile.slices]).all()
