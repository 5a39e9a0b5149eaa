"""The built-in sites, which are made by code, and how a name leads to one."""

from patrold.site.builtin.generated import FAMILIES, generate
from patrold.site.builtin.layouts import LAYOUTS, Layout
from patrold.site.builtin.night_shift import night_shift

BUILT_IN = LAYOUTS | {"night-shift": night_shift}
CHOICES = f"{', '.join(BUILT_IN)}, or one of {', '.join(FAMILIES)} with a number, such as maze-7"


def find_layout(name: str) -> Layout | None:
    family, _, number = name.rpartition("-")
    if family in FAMILIES and number.isdecimal() and len(number) < 19:
        return generate(family, int(number))
    return BUILT_IN[name]() if name in BUILT_IN else None
