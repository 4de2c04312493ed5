from hypothesis import settings

import tests.launch  # noqa: F401  Records the environment before any test starts MPI.

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("seeded")
