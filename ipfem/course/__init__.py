"""The course of a solve: start, solve, verify, decide, refine. Only it runs the minimiser.

driver, starts         The entries of `STARTS` in turn give first solutions
solves, plan           A `Plan` is transcribed, scaled and minimised to an `Outcome`
adaptation             The loop over meshes
decision, refinement   Whether to go on, and on which meshes
sharpening, staging    What was smoothed is narrowed, and then made exact
verdicts               The status of a failure
evidence/              What a status must survive to become a verdict
start/                 First meshes and first iterates
continuation/          What is relaxed at first and then tightened

`Plan`, `Penalty` and `Decision` are immutable, and only a `Decision` passes from mesh to mesh with
the iterate. A new start is a class in `starts`, and a new rule a function in `decision`.
"""
