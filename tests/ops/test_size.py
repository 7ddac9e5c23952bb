"""nalctl size, against the NAL paper's Table 1 and against sums done by hand."""

import json

import pytest

MB = 1 << 20

# Total cache, cache of one server, smallest block set in MB. The paper takes 1 TB as 1,024 GB and
# 1 GB as 1,024 MB, and then gives a server a decimal share of the total.
TABLE_1 = [
    ("64G", "0.5G", 0.125), ("64G", "6.4G", 1.6), ("256G", "0.5G", 0.125), ("256G", "25.6G", 6.4),
    ("1T", "1.024G", 0.256), ("1T", "10.24G", 2.56), ("1T", "102.4G", 25.6),
    ("32T", "32.768G", 8.192), ("32T", "327.68G", 81.92), ("32T", "2T", 512),
    ("132T", "131.072G", 32.768), ("132T", "2T", 512), ("512T", "524.288G", 131.072),
    ("512T", "2T", 512),
]


def size(site, words):
    return json.loads(site.run("nalctl", "size", "--json", *words.split()).stdout)


def check_recommendation(site, words, addresses, warning):
    found = size(site, f"--memory 4G {words}")
    assert found["recommended_addresses"] == found["addresses"] == addresses
    assert warning in found["warnings"][0] if warning else not found["warnings"]


def test_the_papers_table(site):
    for total, server, megabytes in TABLE_1:
        found = size(site, f"--total {total} --memory {server}")["smallest_block_set_bytes"]
        assert found == pytest.approx(megabytes * MB, abs=1), (total, server)


def test_beyond_4096_nodes_the_address_space_is_the_bound(site):
    found = size(site, "--total 512T --nodes 8192")
    assert found["smallest_block_set_bytes"] == pytest.approx(32 * MB, rel=1e-6)


@pytest.mark.parametrize("words, addresses, warning", [
    ("--nodes 3", 64, None),
    ("--nodes 9 --client dalli", 128, None),
    ("--nodes 9", 100, None),
    ("--nodes 4 --threads 16 --client perl", 128, None),
    ("--nodes 3 --clients 4096", 48, None),
    ("--nodes 3 --clients 20000", 24, "max_connections"),
    ("--nodes 40 --client pymemcache", 100, "coarsely"),
    ("--nodes 200 --client php", 100, "no block set"),
    ("--nodes 100 --client dalli", 1024, "neighbour entries"),
    ("--nodes 200 --client libnal", 2048, None),
    ("--nodes 200 --client libnal --threads 8", 4096, "neighbour entries"),
])
def test_the_recommendation_for_single_gets_without_helpers(site, words, addresses, warning):
    check_recommendation(site, f"--multi-get 1 --helpers off {words}", addresses, warning)


@pytest.mark.parametrize("words, addresses, warning", [
    ("--nodes 4", 4, None),
    ("--nodes 4 --multi-get 10", 4, None),
    ("--nodes 4 --multi-get 2", 16, None),
    ("--nodes 4 --multi-get 1", 16, None),
    ("--nodes 50", 50, None),
    ("--nodes 50 --multi-get 10", 100, None),
    ("--nodes 4 --threads 4", 16, "multi-gets"),
    ("--nodes 4 --helpers off", 16, "multi-gets"),
    ("--nodes 4 --client libnal", 64, None),
])
def test_wide_multi_gets_and_helpers_mean_few_addresses(site, words, addresses, warning):
    check_recommendation(site, words, addresses, warning)


def test_a_get_is_one_request_for_each_address_or_with_libnal_for_each_thread(site):
    words = "--nodes 4 --memory 4G --clients 10 --threads 2 --addresses 64"
    plain, libnal = size(site, words), size(site, words + " --client libnal")
    assert (round(plain["requests_per_get"]), round(plain["plain_requests_per_get"])) == (51, 4)
    assert (round(libnal["requests_per_get"]), libnal["connections_per_node"]) == (8, 20)


def test_the_costs_of_a_given_pool(site):
    words = "--nodes 3 --memory 4G --clients 10 --addresses 256"
    found = size(site, words)
    assert (found["connections_per_node"], found["neighbours_per_client"]) == (860, 256)
    assert (found["block_set_bytes"], found["prefix_length"]) == (48 * MB, 23)
    assert {each["name"] for each in found["clients"] if not each["fits"]} == {
        "libmemcached", "pylibmc", "php", "pymemcache", "django", "php-session"}
    text = site.run("nalctl", "size", *words.split()).stdout
    assert "Recommended: 6 addresses" in text and "EXCEEDED: pymemcache" in text


@pytest.mark.parametrize("words, cause", [
    ("--nodes 3", "give two of"),
    ("--total 1G --memory 2G", "--total must be"),
    ("--nodes 3 --memory 4G --client redis", "pylibmc"),
])
def test_a_wrong_question(site, words, cause):
    result = site.run("nalctl", "size", *words.split(), check=False)
    assert result.returncode == 1 and cause in result.stderr


def test_standbys_halve_the_memory_for_items(site):
    plain, copied = (size(site, f"--memory 4G --nodes 4 --standbys {count}") for count in (0, 1))
    assert (plain["item_memory"], copied["item_memory"]) == (16384 * MB, 8192 * MB)
    assert copied["block_set_bytes"] == plain["block_set_bytes"] // 2
    alone = size(site, "--memory 4G --nodes 1 --standbys 1")
    assert "a standby needs a second node" in alone["warnings"]
