import pytest
from launch import probe_job


@pytest.fixture
def job(tmp_path):
    return probe_job(tmp_path)


@pytest.fixture
def out(tmp_path):
    return tmp_path / "out.h5"
