"""Keep the bytecode of what the tests import, for the many processes that they start.

The README's command spares pip compiling every file of every library, which takes far longer.
"""

import os
import sys

sys.dont_write_bytecode = False
os.environ.pop("PYTHONDONTWRITEBYTECODE", None)
