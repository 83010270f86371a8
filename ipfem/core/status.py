"""Why a solve ended."""

from enum import StrEnum


class Status(StrEnum):
    """Why a solve ended. Each member equals the string that `Solution.status` gives."""

    SOLVED = "solved"
    TOLERANCE_NOT_REACHED = "tolerance_not_reached"
    INFEASIBLE = "infeasible"
    UNBOUNDED = "unbounded"
    INVALID_NUMBER = "invalid_number"
    ITERATION_LIMIT = "iteration_limit"
    TIME_LIMIT = "time_limit"
    INTERRUPTED = "interrupted"
