"""The certifier: a pure function from a state, a candidate motion and free space to a certificate.

Read it in this order: `car` and `types` say what goes in and comes out, `single_track` is the model, `disturbance`
bounds what the model leaves out, `funnel` chains the ellipsoids, `zone` sweeps the body over them, and `certifier`
puts it together. `observer` keeps the model's state between certificates. docs/guarantee.md has the proof in words.
"""
