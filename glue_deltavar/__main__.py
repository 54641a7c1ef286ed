"""Open the demonstration in glue; ``deltavar demo --glue`` runs this."""

import argparse
import os
import sys


def _main() -> None:
    parser = argparse.ArgumentParser(prog="python -m glue_deltavar")
    parser.add_argument("--seed", type=int, default=0)
    seed = parser.parse_args().seed
    screens = ("DISPLAY", "WAYLAND_DISPLAY", "QT_QPA_PLATFORM")
    if sys.platform == "linux" and not any(map(os.environ.get, screens)):
        sys.exit("deltavar: error: there is no display for a window; use the viewer in a notebook")
    try:
        from glue.main import load_plugins

        from . import qt  # noqa: F401
    except Exception as error:  # a missing Qt binding raises no ImportError
        sys.exit(f"deltavar: error: --glue needs astropy-deltavar's 'qt' extra ({error})")
    from ._demo import demo_application

    load_plugins()
    demo_application(seed).start(maximized=False)


_main()
