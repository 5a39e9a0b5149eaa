"""Where the checkout, the fixtures and the installed programs are."""

import sysconfig
from pathlib import Path

ROOT = Path(__file__).parents[2]
FIXTURES = ROOT / "tests" / "fixtures"
SCRIPTS = Path(sysconfig.get_path("scripts"))
