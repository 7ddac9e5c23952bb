/* The answer of /api/v1/overview, as far as the page reads it. */

interface Load {
    requests_per_s: number;
    hits_per_s: number;
    misses_per_s: number;
    evictions_per_s: number;
    items: number;
    bytes: number;
}

interface CacheNode extends Load {
    name: string;
    state: string;
    address: string;
    capacity: number;
    block_sets: number;
    memory: number;
    copy_bytes: number;
    trouble: string | null;
    fault?: string | null;
    link_fault?: string | null;
}

interface BlockSet extends Load {
    address: string;
    node: string | null;
    state: string;
    pinned: boolean;
    helpers: string[];
    standby: string | null;
}

interface Helper {
    address: string;
    owner: string;
    node: string;
    hosts: string[];
    requests_per_s: number;
    passed_per_s: number;
    traffic_per_s: number;
}

interface Move {
    address: string;
    from: string;
    to: string;
    reason: string | null;
}

interface EndedMove extends Move {
    unix_ms: number;
    failure: string | null;
    items: number;
    cut_us: number;
}

interface Status {
    switch: {step: string, previous_share: number, silent: string[], in_doubt: string[], trouble: string | null} | null;
    controller: {state: string; version: string; quorum: boolean; unconfirmed: number; trouble: string | null};
    pool: {prefix: string; addresses: number; port: number};
    policy: string;
    paused: boolean;
    summary: string | null;
    nodes: CacheNode[];
    moves: Move[];
    recent_moves: EndedMove[];
    moves_done: number;
    moves_failed: number;
    connections_reset: number;
    too_hot: {address: string; over_share: number; why: string}[];
    helpers: Helper[];
    standbys: number;
    standbys_ready: number;
    without_standby: number;
    standby_hindrance: string | null;
    conflicts: {address: string; mac: string}[];
}

interface Timeline {
    unix_ms: number[];
    nodes: {name: string; requests_per_s: number[]; evictions_per_s: number[]}[];
}

interface HotKey {
    key: string;
    address: string;
    node: string;
    requests_per_s: number;
}

interface ClusterEvent {
    unix_ms: number;
    kind: string;
    node: string | null;
    warning: boolean;
    text: string;
}

interface Overview {
    status: Status;
    block_sets: BlockSet[];
    timeline: Timeline;
    hot_keys: HotKey[] | null;
    events: ClusterEvent[];
}

type Content = Element | string;
