"""The manifests' pods, with the image in NAL_IMAGE as their root. `make test-image` runs this."""

import os
from contextlib import ExitStack
from pathlib import Path

import pytest
from pods import Cluster, check_rolling_update, run

# $1 is the pod's folder, and $2 the image's root.
IMAGE_MOUNTS = """
pod=$1 root=$2; shift 2
mount --bind "$root" "$root"
for file in hosts nsswitch.conf; do mount --bind "$pod/../$file" "$root/etc/$file"; done
for folder in /dev /proc; do mount --rbind $folder "$root$folder"; done
mount --bind "$pod/etc" "$root/etc/nal"
mount --bind "$pod/state" "$root/var/lib/nal"
mount --rbind /proc/sys "$root/proc/sys"
for folder in "$root" "$root/proc/sys"; do mount -o remount,bind,ro "$folder"; done
exec chroot "$root" "$@"
"""


class ImageCluster(Cluster):
    def __init__(self, stack, folder, root):
        self.root = root
        super().__init__(stack, folder)

    def mounts(self, pod):
        return [IMAGE_MOUNTS, "sh", pod.folder, self.root]

    def etc(self, pod):
        return "/etc/nal"

    def program(self, name):
        return name


@pytest.fixture(scope="module")
def container():
    name = run("buildah", "from", "--pull-never", os.environ["NAL_IMAGE"]).strip()
    yield name
    run("buildah", "rm", name)


def test_the_default_user_owns_the_state_and_there_is_no_compiler(container):
    assert run("buildah", "run", "--isolation=chroot", container, "sh", "-ec",
               "id -u; touch /var/lib/nal/state; ! command -v gcc").split() == ["11211"]


def test_a_rolling_update_loses_no_item_and_no_connection(container, tmp_path):
    root = Path(run("buildah", "mount", container).strip())
    (root / "etc/nal").mkdir()
    (root / "etc/hosts").touch()
    with ExitStack() as stack:
        check_rolling_update(ImageCluster(stack, tmp_path, root))
