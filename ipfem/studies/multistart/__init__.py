"""Better optima on request: many guesses are solved roughly, and the best are refined.

`search` has the order and the limits, `spread` draws the guesses, `scouts` solve from them, and
`optima` tells the results apart.
"""
