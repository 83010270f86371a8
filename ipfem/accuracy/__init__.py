"""How good an iterate is, and which mesh would be better. Never solves, and decides nothing.

switches/   Where controls jump and constraints turn active
verify/     The errors of the objective and the trajectories, and the test of success
checks/     The last checks before a success, which trust no size
adapt/      Splits and merges elements, and moves an iterate to them
"""
