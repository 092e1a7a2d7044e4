"""The classes of problems. Each draws a problem from a seeded `Draw`, and is named after its function."""

from collections.abc import Callable

from ..draws import Draw
from ..problem import Problem
from . import data, electrodes, folds, materials, orders, reactions, sides, smooth, sources

CLASSES: dict[str, Callable[[Draw], Problem]] = {
    make.__name__: make
    for make in (
        *smooth.FAMILIES,
        orders.order_4,
        orders.order_6,
        materials.layers,
        materials.inclusions,
        materials.holes,
        materials.slots,
        electrodes.electrodes,
        electrodes.wires,
        electrodes.pellets,
        reactions.reaction_layers,
        reactions.double_layers,
        reactions.dead_cores,
        sides.value_patches,
        sides.inflow_patches,
        sides.corners,
        sources.jumping_sources,
        sources.totals,
        sources.point_sources,
        data.coarse_data,
        data.images,
        data.images_finer,
        folds.folds,
    )
}
