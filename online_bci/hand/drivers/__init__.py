"""The hands that the bridge can drive. Another is one new file and one line in this table."""

from collections.abc import Callable

from online_bci.errors import BciError, listing
from online_bci.hand.drivers.ability import AbilityHand
from online_bci.hand.drivers.driver import Driver
from online_bci.hand.drivers.text import TextHand
from online_bci.hand.settings import HandSettings

DRIVERS: dict[str, Callable[[HandSettings], Driver]] = {
    "ability": AbilityHand,
    "text": TextHand,
}


def make_driver(settings: HandSettings) -> Driver:
    if settings.driver not in DRIVERS:
        raise BciError(f"There is no driver {settings.driver!r}. Use one of: {listing(DRIVERS)}.")
    return DRIVERS[settings.driver](settings)
