from ._problem import two_burn_problem as two_burn_problem
from ._result import Result as Result
from ._scenario import Scenario as Scenario
from ._scenario import Spacecraft as Spacecraft
from ._scenario import Transfer as Transfer
from ._verify import Verdict as Verdict
