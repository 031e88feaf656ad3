"""The names of the families in families.py. They are apart so that `--help` imports no numpy."""

FAMILIES = (
    "heavy-tailed",
    "two-class",
    "few-users",
    "starved",
    "hot-spots",
    "irrational",
    "radio",
)
