"""The manifests' pods, with the programs of this build."""

from contextlib import ExitStack

from pods import Cluster, check_rolling_update


def test_a_rolling_update_loses_no_item_and_no_connection(tmp_path):
    with ExitStack() as stack:
        check_rolling_update(Cluster(stack, tmp_path))
