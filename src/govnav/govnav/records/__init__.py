"""Certificates that are kept, to be checked again offline. Nothing here takes part in driving.

`record` gathers all that one depends on, `wire` stores it, and `verify` runs `certify` on it again.
"""
