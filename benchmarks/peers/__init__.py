"""Other path trackers, which drive govnav's plans in place of its governor and controller. Neither is Nav2 itself."""
