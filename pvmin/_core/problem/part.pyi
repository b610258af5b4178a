from pvmin._problem import Array

class Part: ...

class Misread(Exception):  # noqa: N818 - a finding, not an error
    part: Part | None
    x: Array
