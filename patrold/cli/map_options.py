"""The flags that say how a map file is to be read."""

from argparse import Namespace

from mapping.settings import MapOptions


def map_options(args: Namespace) -> MapOptions:
    return MapOptions(**{key: getattr(args, key) for key in MapOptions.model_fields})


def as_flags(options: MapOptions) -> list[str]:
    return [f"--{key.replace('_', '-')}" + f"={value}" * (value is not True) for key, value in options.given.items()]
