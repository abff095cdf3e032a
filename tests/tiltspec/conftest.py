import pytest

from tiltspec import read_model


@pytest.fixture
def read(tmp_path):
    """Write a model file, and read it."""

    def call(content, name="model.csv", **options):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return read_model(tmp_path / name, **options)

    return call
