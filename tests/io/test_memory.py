import subprocess
import sys

import numpy as np
import pytest

CAPPED = """
import resource, sys
resource.setrlimit(resource.{}, (2_500_000_000, 2_500_000_000))
from hsicd_jax.io.pairing.pair import open_pair
open_pair(sys.argv[1], sys.argv[1])
"""


@pytest.mark.skipif(sys.platform != "linux", reason="others do not enforce the limits")
@pytest.mark.parametrize("limit", ["RLIMIT_AS", "RLIMIT_DATA"])
def test_maps_that_cannot_fit_are_refused_before_reading(tmp_path, limit):
    # The file is sparse, and being all 0 it would be refused for that once it was read.
    np.lib.format.open_memmap(tmp_path / "x.npy", "w+", np.uint8, (19_000, 19_000, 1))
    command = [sys.executable, "-c", CAPPED.format(limit), tmp_path / "x.npy"]
    last = subprocess.run(command, capture_output=True, text=True).stderr.splitlines()[-1]
    assert "InputError" in last and "x.npy: the maps of 19,000 x 19,000 pixels need" in last
