# A certificate that the governor has sent, with all that is needed to check it again. Nothing depends on it for safety.
uint8[] frames  # as govnav.records.wire writes them
