"""What a model can offer. A method or a question names the offers of which it needs one."""

from enum import Flag, auto


class Offer(Flag):
    """Each offer is a promise that some methods of the model's `Kind` work."""

    LISTING = auto()
    """Its states and transitions can be listed, which gives every exact question."""
    PRODUCT = auto()
    """Its own tilt multiplies vectors by H, so that most questions need no listing."""
    LOCAL_TERMS = auto()
    """H is a sum of terms on a few consecutive sites of a line, which tensor networks need."""
    GRIDS = auto()
    """A sequence of ever finer grids has a limit, which gives every exact question."""
    PATHS = auto()
    """The weight lies on classical paths."""
    LOCAL_RULES = auto()
    """Walkers can move by its rules, with no listing."""
    GUIDE = auto()
    """Its left vector can be approximated, to guide walkers."""
    LANGEVIN = auto()
    """Walkers can move by a drift and a noise."""

    MATRIX = LISTING | PRODUCT
    """One matrix H stands for the model."""
    EXACT = MATRIX | GRIDS
    JUMPS = LISTING | LOCAL_RULES
    """Walkers can move by jumps."""
