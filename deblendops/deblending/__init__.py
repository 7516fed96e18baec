"""Blending and deblending of arrays. Each name is also an attribute of `deblendops`."""

from ._records import blend, pseudo_deblend
from ._result import DeblendResult
from ._sparse import deblend

__all__ = ["DeblendResult", "blend", "deblend", "pseudo_deblend"]
