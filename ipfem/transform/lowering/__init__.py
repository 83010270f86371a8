"""From the statement to the scalar standard form. `standard` has the order of the passes.

A sweep's folder of version 1 knows its problem by this form, so rewriting for the solver's sake
goes into `equations`.
"""
