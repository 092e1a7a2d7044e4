"""The images of the `pores` section, and which of their voxels are unknowns."""

from pathlib import Path

import numpy as np
import pytest
from PIL import Image

from benchmarks.commands import BenchmarkError
from benchmarks.pore_images import connected, electrode, from_file


def test_the_electrode_is_repeatable_and_has_grains_and_pockets() -> None:
    pores = electrode((64, 64, 64))
    assert np.array_equal(pores, electrode((64, 64, 64)))
    assert pores.mean() == pytest.approx(0.45, abs=1e-4)
    grains_met = np.count_nonzero(pores[:-1] & ~pores[1:])
    assert 10 < np.count_nonzero(~pores) / grains_met < 20
    assert 0.99 * pores.sum() < connected(pores).sum() < pores.sum()


def test_pores_join_through_faces_and_to_either_side() -> None:
    pores = np.zeros((4, 3, 5), dtype=bool)
    pores[:, 0, 0] = pores[2:, 2, 4] = True
    wanted = pores.copy()
    # One touches the channel along an edge, and the other would if rows wrapped round.
    pores[1, 1, 1] = pores[1, 0, 4] = True
    assert np.array_equal(connected(pores), wanted)
    pores[1, 0, 0] = False
    with pytest.raises(BenchmarkError, match="no path"):
        connected(pores)


def test_a_users_image_is_a_stack_or_an_array(tmp_path: Path) -> None:
    labels = (np.arange(24, dtype=np.uint8) % 5).reshape(2, 3, 4)
    first, *rest = map(Image.fromarray, labels)
    first.save(tmp_path / "stack.tiff", save_all=True, append_images=rest)
    np.save(tmp_path / "array.npy", labels)
    for name in "stack.tiff", "array.npy":
        assert np.array_equal(from_file(str(tmp_path / name)), labels == 0)
    first.save(tmp_path / "flat.tiff")
    for name, message in ("flat.tiff", "give a 3D image"), ("none.npy", "cannot read"):
        with pytest.raises(BenchmarkError, match=message):
            from_file(str(tmp_path / name))
