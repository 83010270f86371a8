"""The last checks before a success. They trust no size, since a bad one hides itself.

optimality      Whether the curves and the costates meet the minimum principle
layers          What the estimate misses where the costates change within an instant
projection      How far the nearest trajectory lies that obeys the dynamics
reproduction    Whether the returned unknowns give the returned objective
passengers      Whether the controls were spent on states that do not matter
"""
