"""Plans of burns: least fuel with its proof, constraints, and convex refinement.

States are `[x, y, z, vx, vy, vz]` on the chief's RTN axes, and all units are SI.
"""

import lazy_loader

# The names are in __init__.pyi, and load on first use. Those not in `__all__` are for sibling packages.
__getattr__, __dir__, _ = lazy_loader.attach_stub(__name__, __file__)
__all__ = [
    "AbstractConstraint", "Corridor", "During", "EllipsoidalKeepOut", "KeepOut", "LeastFuel", "MaxRange",
    "MissedBurn", "Plan", "Refined", "Separation", "Status", "Thruster", "Vehicles", "Waypoint", "fly",
    "least_fuel", "refine",
]  # fmt: skip
