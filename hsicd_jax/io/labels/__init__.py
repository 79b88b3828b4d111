"""Labels, as maps or as places, decoded and laid on a scene."""
