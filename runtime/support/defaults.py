"""Defaults that can be told from the same value given on purpose."""


class Default(int):
    """Nobody asked for this many, so falling short of it is no cause for a warning."""


DEFAULT_COUNT: int = Default(6)  # of Floquet exponents
