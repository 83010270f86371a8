"""From the statement to the equations that are solved. Works on the graph, and knows no mesh.

lowering/    The statement becomes a `Form`
nonsmooth/   Its jumps, kinks and conditions are found, and rewritten relaxed or in stages
exchanges    Very fast exchanges between states get variables of their own
equations/   The form is numbered as `Equations`, and with parameter values is an `Instance`

A `Form` lives until its problem is changed. What is derived from it, such as the `Equations` with
their tapes and an `Element` per degree, stays in its cache. An `Instance` serves one solve.
"""
