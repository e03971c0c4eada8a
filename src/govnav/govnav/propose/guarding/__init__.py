"""Candidates that begin with another driver's command. Nothing here is trusted: each goes through `certify`.

`wishes` brings a command within the car's limits. `surroundings` says what is nearest to each place, and `envelope`
how much room a stop needs. From those, `escape` finds the way to stop that suits the driver best. `shield` makes the
candidates, and `account` says what was changed and why.
"""
