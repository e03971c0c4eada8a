"""`govnav doctor`: what is missing or wrong in a running system."""
