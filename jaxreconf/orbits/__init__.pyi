from ._chief import Orbit as Orbit
from ._cw import propagate_cw as propagate_cw
from ._two_burn import two_burn_transfer as two_burn_transfer
