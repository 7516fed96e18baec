"""MDD between sparse nodes on the sea bed."""

from ._node_mdd import SHOT_DEPTH, NodeLine, node_mdd
from ._stretch import CannotModel
from ._water import NodeCalibration

__all__ = ["SHOT_DEPTH", "CannotModel", "NodeCalibration", "NodeLine", "node_mdd"]
