"""Host names of a test's own, for a program in a mount namespace of its own."""

# For `unshare --mount sh -ec PRIVATE_NAMES sh FOLDER COMMAND...`, where the folder has the three
# name files. nscd would answer from the machine's own.
PRIVATE_NAMES = """
for file in hosts resolv.conf nsswitch.conf; do mount --bind "$1/$file" "/etc/$file"; done
[ ! -d /run/nscd ] || mount -t tmpfs none /run/nscd
shift; exec "$@"
"""
