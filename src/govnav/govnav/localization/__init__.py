"""Finding the car on a saved map. Nothing here is trusted: a wrong pose misplaces goals and masks, and no more."""

from govnav.localization.fix import Fix, Tracking
from govnav.localization.localizer import Localizer

__all__ = ["Fix", "Localizer", "Tracking"]
