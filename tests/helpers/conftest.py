from contextlib import ExitStack

import pytest

from steering import Steering


@pytest.fixture(scope="module")
def start_steering(start_module_lab, tmp_path_factory):
    with ExitStack() as stack:
        def start(**flags):
            stage = Steering(start_module_lab, tmp_path_factory.mktemp("programs"), **flags)
            stack.callback(stage.close)
            return stage

        yield start
