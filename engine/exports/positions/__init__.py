"""The outputs of a rover's positioning: a report, and files in the frame that was asked for."""

from engine.exports.positions.delivery import Delivery, deliver
from engine.geodesy.reframing import check_target

__all__ = ["Delivery", "check_target", "deliver"]
