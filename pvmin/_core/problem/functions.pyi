from pvmin._core.limits import Limits
from pvmin._problem import Problem, Settings

class Functions:
    def __init__(self, problem: Problem, settings: Settings, limits: Limits) -> None: ...
