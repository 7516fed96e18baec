"""MDD between sparse nodes on the sea bed."""

from ._node_mdd import SHOT_DEPTH, NodeLine, node_mdd
from ._stretch import FEWEST_NODES, CannotModel
from ._water import NodeCalibration
