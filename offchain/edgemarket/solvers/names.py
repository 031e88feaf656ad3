"""The built-in solvers. Each is a module here with a function `search(scenario, run) -> Answer`."""

SOLVERS = ("certified", "gsrap", "fnse", "igs", "mmm")
DEFAULT_SOLVER = "certified"

# How hard the certified solver works. The other solvers ignore it.
EFFORTS = ("quick", "normal", "thorough")
DEFAULT_EFFORT = "normal"

# It goes up whenever a built-in solver's answer to the same input changes, so that an auditor
# replays only the rounds that its own revision settled. Release 0.1.0 had revision 1.
REVISION = 2
