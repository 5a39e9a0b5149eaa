"""Imports the libraries of the extra `patrold[maps]`, or says how to install them."""

from importlib import import_module
from typing import Any, Literal

from mapping.files import InputError


def library(name: Literal["open3d", "pyoctomap"], job: str) -> Any:
    try:
        module = import_module(name)
    except ModuleNotFoundError:
        limit = ", on an x86-64 machine" * (name == "pyoctomap")
        raise InputError(f"{job} needs {name}; install it with `pip install 'patrold[maps]'`{limit}") from None
    except (ImportError, OSError) as error:
        cure = "on Debian or Ubuntu, run `sudo apt install libusb-1.0-0 libgl1 libegl1 libx11-6 libgomp1`"
        raise InputError(f"{job} needs {name}, which does not load ({error}); {cure}") from None
    if name == "open3d":  # its warnings would go to standard output
        module.utility.set_verbosity_level(module.utility.VerbosityLevel.Error)
    return module
