import struct

import psutil

from halm_cli.system import memory


def test_the_system_tells_a_limit_that_is_no_more_than_its_memory():
    assert 10**8 < memory.available() <= psutil.virtual_memory().total


def test_on_windows_the_least_of_free_memory_commit_and_address_space_counts():
    for free in ((5, 6, 7), (7, 5, 6), (6, 7, 5)):
        totals_and_free = [number for each in free for number in (1, each)]
        assert memory.free_on_windows(struct.pack("=2I7Q", 64, 50, *totals_and_free, 0)) == 5
