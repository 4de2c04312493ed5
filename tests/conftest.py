import pytest
from hypothesis import settings

from tests.shared_launch import SharedLaunch  # The import also records the environment before any test starts MPI.

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def run_on_ranks():
    """Like ``run_script``, but in one launch for each number of ranks, which all its tests share."""
    launches = {}

    def run(source, ranks, timeout=180, **variables):
        if ranks not in launches:
            launches[ranks] = SharedLaunch(ranks)
        try:
            return launches[ranks].run(source, timeout, variables)
        except BaseException:
            launches.pop(ranks).close()
            raise

    yield run
    for shared in launches.values():
        shared.finish()


def pytest_itemcollected(item):
    """Keep the tests that share launches on one worker, so that each is started once."""
    if "run_on_ranks" in item.fixturenames:
        item.add_marker(pytest.mark.xdist_group("ranks"))
