"""What the user states, checked as it comes in. Knows no mesh, and rewrites nothing.

problem                 The methods that users call
declarations, guesses   Their keywords
statement, limits       Relations, bounds and the objective
calculus, delays        `.dot`, `.at`, `.delayed` and integrals
undefined               Where an expression is NaN, for `fmax` and `fmin`
form                    The scalar standard form, which `transform` makes
data/                   Tables, samples and measurements
bridges/                Models written with other libraries
"""
