from ._problem import member_problem as member_problem
from ._result import Result as Result
from ._scenario import Role as Role
from ._scenario import Scenario as Scenario
from ._scenario import Swarm as Swarm
from ._verify import Verdict as Verdict
