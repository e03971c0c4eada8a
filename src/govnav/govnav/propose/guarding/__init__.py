"""Candidates that begin with another driver's command. Nothing here is trusted: each goes through `certify`.

`surroundings` says what is nearest to each place, `envelope` how much room a stop needs, and `escape` finds the way to
stop that suits the driver best. `arc` shows what lies in the driver's way, and `shield` makes the candidates.
"""
