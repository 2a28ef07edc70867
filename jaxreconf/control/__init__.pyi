from ._closed_loop import ClosedLoop as ClosedLoop
from ._closed_loop import Tuning as Tuning
from ._model import Signals as Signals
from ._result import Result as Result
from ._scenario import Scenario as Scenario
from ._track import Track as Track
from ._verify import Verdict as Verdict
