from ._least_fuel import LeastFuel as LeastFuel
from ._least_fuel import least_fuel as least_fuel
from ._plan import Plan as Plan
from ._plan import Status as Status
from ._plan import fly as fly
