"""How a relative state moves: linear models in closed form, and nonlinear motion under any forces.

States are `[x, y, z, vx, vy, vz]` on the chief's RTN axes, in SI units. Models are pytrees whose numbers are
leaves, so they pass through `jit`, `vmap` and `grad`.
"""

import lazy_loader

# The names are in __init__.pyi, and load on first use. Those not in `__all__` are for sibling packages.
__getattr__, __dir__, _ = lazy_loader.attach_stub(__name__, __file__)
__all__ = [
    "J2", "AbstractDynamics", "AbstractForce", "AbstractLinearDynamics", "ClohessyWiltshire", "Drag",
    "ExponentialAtmosphere", "Nonlinear", "SecularJ2", "YamanakaAnkersen", "Zonal", "relative_elements",
    "relative_state",
]  # fmt: skip
