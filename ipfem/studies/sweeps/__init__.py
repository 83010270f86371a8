"""One problem at many points. `study` has the order of the work, `folder` keeps the points to
resume from, and `identity` tells one sweep from another. `version1` and `unguarded` give the
digests that older folders hold.
"""
