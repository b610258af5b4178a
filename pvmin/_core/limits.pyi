from pvmin._problem import Settings

class Limits:
    def __init__(self, settings: Settings | None = ...) -> None: ...
