"""Makes a point from a recording's channels where no settings name them. It never picks between equals."""

from tools.point_choice.choosing import choose_point
from tools.point_choice.words import METERING_NOTES, describe_point

__all__ = ["METERING_NOTES", "choose_point", "describe_point"]
