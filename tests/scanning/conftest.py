from concurrent.futures import ThreadPoolExecutor

import pytest

import pyprimodal as pm


class Counting(ThreadPoolExecutor):
    """Threads that start at once, and note which points they were given."""

    def __init__(self, size=2):
        super().__init__(size)
        self.files = []

    def submit(self, function, file, changes):
        self.files.append(file)
        return super().submit(function, file, changes)


@pytest.fixture
def threads():
    with Counting() as executor:
        yield executor


@pytest.fixture
def scan(tmp_path, threads):
    """Scans into tmp_path / "out", by default of the DBI example."""

    def run(scenario=None, folder=tmp_path / "out", **options):
        options = {"executor": threads, "progress": False, **options}
        return pm.scan(scenario or pm.Scenario.example("dbi"), folder, **options)

    return run


@pytest.fixture(scope="session")
def contents():
    return lambda folder: {path.name: path.read_bytes() for path in folder.iterdir()}
