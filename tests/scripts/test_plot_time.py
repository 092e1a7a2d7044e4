"""The curves and the animation of a run in time, from scripts/plot."""

import pytest
from PIL import Image

from support import is_png, run, solve


@pytest.mark.parametrize("cells", [[8], [8, 6], [6, 4, 4]])
def test_each_saved_time_and_the_end_is_a_frame(folder, cells):
    output = solve(
        folder, f"grid.cells = {cells}\nequation.source = 1\ntime = {{ end = 1, initial = 0, save = [0.01, 0.1] }}"
    )
    run("scripts/plot", output, "curves", "animation")
    assert is_png(output / "curves.png")
    with Image.open(output / "animation.gif") as animation:
        assert animation.n_frames == 3


def test_a_steady_run_has_neither(plane_run):
    assert "[time]" in run("scripts/plot", plane_run, "curves", status=2).stderr
    assert "time.save" in run("scripts/plot", plane_run, "animation", status=2).stderr
