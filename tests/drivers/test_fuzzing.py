import random

import pytest

from tests.drivers.fuzzing import attempt, damaged, seeds


@pytest.mark.parametrize("kind", seeds())
def test_a_damaged_recording_is_read_or_refused(tmp_path, kind):
    files, rng = seeds()[kind], random.Random(kind)
    assert attempt(tmp_path, files)
    assert sum(attempt(tmp_path, damaged(files, rng)) for _ in range(50)) < 50
