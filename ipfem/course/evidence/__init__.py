"""What a solve's own status must survive before it becomes a verdict. These may solve again.

The solver judges in its sizes. `optimality`, `infeasibility` and `unboundedness` ask for evidence
that holds whatever those were.
"""
