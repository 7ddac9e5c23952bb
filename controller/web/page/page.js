// Asks the controller once a second, and fills the page.
"use strict";
/* global element, fill, count, counted, bytes, clock, dot, drawChart, COLOURS */

const REFRESH_MS = 1000;
const TIMEOUT_MS = 5000;
const HOSTS_LISTED = 4;
const SHADES = 7;
const NUMBERED_MAX = 254; // beyond it an address's last number no longer names it
const ABSENT = ["down", "unreachable", "link_down"];

/** @type {(nodes: CacheNode[], field: keyof Load | "capacity") => number} */
function total(nodes, field) {
    return nodes.reduce((sum, node) => sum + node[field], 0);
}

/** @type {(hits: number, misses: number) => string} */
function hitRatio(hits, misses) {
    return hits + misses ? `${(100 * hits / (hits + misses)).toFixed(1)}%` : "–";
}

/**
 * Among the nodes that take load, each weighed by its capacity.
 * @type {(nodes: CacheNode[]) => string}
 */
function busiestOverMean(nodes) {
    const up = nodes.filter((node) => node.state === "up");
    const mean = total(up, "requests_per_s") / total(up, "capacity");
    const busiest = Math.max(...up.map((node) => node.requests_per_s / node.capacity));
    return mean > 0 ? (busiest / mean).toFixed(2) : "–";
}

/** @type {(status: Status) => void} */
function drawFigures(status) {
    const nodes = status.nodes;
    const present = nodes.filter((node) => ![...ABSENT, "joining"].includes(node.state));
    fill("figures", ...[
        [count(total(nodes, "requests_per_s")), "requests a second"],
        [hitRatio(total(nodes, "hits_per_s"), total(nodes, "misses_per_s")), "of reads hit"],
        [count(total(nodes, "evictions_per_s")), "evictions a second"],
        [busiestOverMean(nodes), "busiest over mean"],
        [`${present.length} of ${nodes.length}`, "nodes up"],
        ...status.standbys
            ? [[`${count(status.standbys_ready)} of ${count(status.pool.addresses)}`, "standbys ready"]] : [],
        ...status.switch && status.switch.step !== "done"
            ? [[`${(100 * status.switch.previous_share).toFixed(1)}%`,
                `of reads from the previous tier, in the step ${status.switch.step}`]] : [],
        [count(status.moves_done),
         `${status.moves_done === 1 ? "move" : "moves"}, ${counted(status.connections_reset, "reset")}`],
    ].map(([value, name]) => element("div", "figure", element("strong", "", value),
                                     element("span", "", name))));
}

/** @type {(status: Status) => string[]} */
function switchProblems(status) {
    if (!status.switch)
        return [];
    const {trouble, silent, in_doubt: inDoubt} = status.switch;

    return [
        ...trouble ? [`The switch cannot begin, because ${trouble}.`] : [],
        ...status.switch.step === "waiting"
            ? ["Every read misses until nalctl switch orders a step."] : [],
        ...(silent || []).map((name) => `The previous server ${name} does not answer every node.`),
        ...(inDoubt || []).map((name) =>
            `The previous server ${name} has deletes to confirm, and no node reads from it.`),
    ];
}

/** @type {(status: Status) => string[]} */
function problemsOf(status) {
    const {state, quorum, unconfirmed, trouble} = status.controller;
    return [
        ...state === "leading" ? [] : ["The controller is waiting for most of the agents."],
        ...unconfirmed ? [`No node is known to serve ${count(unconfirmed)} of the addresses.`] : [],
        ...quorum ? [] : ["Too few nodes answer for a failover."],
        ...trouble ? [`The state cannot be saved: ${trouble}`] : [],
        ...status.nodes.filter((node) => node.trouble).map(
            (node) => `No contact with ${node.name} at ${node.address}: ${node.trouble}`),
        ...status.nodes.filter((node) => node.fault).map(
            (node) => `${node.name} cannot serve: ${node.fault}`),
        ...status.nodes.filter((node) => node.link_fault && !node.trouble).map(
            (node) => `${node.name}'s link has failed: ${node.link_fault}`),
        ...status.without_standby
            ? [`${counted(status.without_standby, "block set")} without a standby would restart ` +
               `empty: ${status.standby_hindrance || "their copies are being made"}.`] : [],
        ...status.too_hot.map((hot) => `${hot.address} is too hot for any node, at ` +
            `${hot.over_share.toFixed(1)} times the largest share: ${hot.why}. See the hot keys.`),
        ...switchProblems(status),
        ...status.conflicts.map((each) => `A foreign host, ${each.mac}, claims ${each.address}.`),
    ];
}

/** @type {(set: BlockSet, hottest: number, standbys: number) => HTMLElement} */
function cellOf(set, hottest, standbys) {
    const shade = Math.round(set.requests_per_s / hottest * (SHADES - 1));
    const state = ["serving", "moving"].includes(set.state) ? set.state : "unserved";
    const cell = element("span", `set heat${shade} ${state}${set.pinned ? " pinned" : ""}` +
                                 (set.helpers.length ? " helped" : "") +
                                 (standbys && !set.standby ? " lone" : ""),
                         set.address.split(".")[3]);
    cell.title = `${set.address}, ${set.state.replace("_", " ")}${set.pinned ? ", pinned" : ""}\n` +
        `${counted(set.requests_per_s, "request")} a second\n` +
        `${counted(set.items, "item")}, ${bytes(set.bytes)}` +
        (set.standby ? `\nstandby on ${set.standby}` : standbys ? "\nno standby" : "") +
        (set.helpers.length ? `\nhelped by ${set.helpers.join(", ")}` : "");
    return cell;
}

/** @type {(classes: string[], ...cells: Content[]) => HTMLElement} */
function row(classes, ...cells) {
    return element("tr", "", ...cells.map((cell, at) => element("td", classes[at], cell)));
}

/** @type {(id: string, rows: HTMLElement[], columns: number, otherwise: string) => void} */
function fillRows(id, rows, columns, otherwise) {
    const note = element("td", "note", otherwise);
    note.setAttribute("colspan", String(columns));
    fill(id, ...rows.length ? rows : [element("tr", "", note)]);
}

/** @type {(overview: Overview) => void} */
function drawNodes({status, block_sets: sets, timeline}) {
    const classes = ["", "", "number", "number", "number", "number", "number copies", "wide"];
    const hottest = Math.max(1, ...sets.map((set) => set.requests_per_s));
    /** @type {(name: string | null) => HTMLElement} */
    const mapOf = (name) => element(
        "div", status.pool.addresses > NUMBERED_MAX ? "map dense" : "map",
        ...sets.filter((set) => set.node === name).map((set) => cellOf(set, hottest, status.standbys)));
    const rows = status.nodes.map((node) => row(
        classes,
        element("strong", "", dot(COLOURS[timeline.nodes.findIndex((each) => each.name === node.name)]),
                node.name),
        element("span", `badge ${node.state === "up" ? "good" : ABSENT.includes(node.state) ? "bad" : ""}`,
                node.state.replace("_", " ")),
        count(node.requests_per_s), hitRatio(node.hits_per_s, node.misses_per_s),
        count(node.evictions_per_s),
        `${bytes(node.bytes + node.copy_bytes)} of ${bytes(node.memory)}`, bytes(node.copy_bytes),
        mapOf(node.name)));

    if (sets.some((set) => !set.node)) {
        rows.push(row(classes, element("span", "failure", "no node"), "", "", "", "", "", "", mapOf(null)));
    }
    const table = /** @type {HTMLElement} */ (fill("nodes", ...rows).parentElement);
    table.classList.toggle("no-copies", !status.standbys);
    fill("map-heading", (sets.length < status.pool.addresses
        ? `The ${count(sets.length)} hottest of ${count(status.pool.addresses)} block sets`
        : "Block sets, shaded by requests") +
        (status.helpers.length ? "; dotted with helpers" : "") +
        (status.without_standby ? "; struck out without a standby" : ""));
    fill("scale", element("span", "", "0"),
         ...Array.from({length: SHADES}, (_, shade) => element("i", `heat${shade}`)),
         element("span", "", `${count(hottest)} a second`));
}

/** @type {(status: Status) => void} */
function drawMoves(status) {
    const classes = ["", "", "", "wide", "number", "number"];
    /** @type {(move: Move) => string[]} */
    const route = (move) => [move.address, `${move.from} → ${move.to}`];
    fill("policy", `Policy ${status.policy}${status.paused ? ", paused" : ""}` +
                   `${status.summary ? `: ${status.summary}` : ""}.`);
    fillRows("moves", [
        ...status.moves.map((move) => row(
            classes, element("span", "badge", "now"), ...route(move), move.reason || "", "", "")),
        ...status.recent_moves.map((move) => row(
            classes, clock(move.unix_ms), ...route(move), ...move.failure
                ? [element("span", "failure", `failed: ${move.failure}`), "", ""]
                : [move.reason || "", count(move.items), `${(move.cut_us / 1000).toFixed(1)} ms`])),
    ], classes.length, "Nothing has moved since this controller started.");
}

/** @type {(status: Status) => void} */
function drawHelpers({helpers}) {
    const classes = ["", "", "", "wide", "number", "number", "number"];
    /** @type {HTMLElement} */ (document.getElementById("helping")).hidden = !helpers.length;
    fill("helpers", ...helpers.map((each) => row(
        classes, each.address, each.owner, each.node,
        each.hosts.slice(0, HOSTS_LISTED).join(", ") +
            (each.hosts.length > HOSTS_LISTED ? ` and ${each.hosts.length - HOSTS_LISTED} more` : ""),
        count(each.requests_per_s), hitRatio(each.passed_per_s, each.requests_per_s - each.passed_per_s),
        bytes(each.traffic_per_s))));
}

/** @type {(events: ClusterEvent[]) => void} */
function drawEvents(events) {
    /** @type {(unixMs: number) => string} */
    const day = (unixMs) => new Date(unixMs).toLocaleDateString(
        "en-GB", {day: "numeric", month: "short", year: "numeric"});
    const today = day(Date.now());
    fillRows("events", events.map(({unix_ms: unixMs, kind, warning, text}) => row(
        ["", "", "wide"], (day(unixMs) === today ? "" : `${day(unixMs)}, `) + clock(unixMs),
        element("span", warning ? "badge bad" : "badge", kind.replace("_", " ")), text)),
    3, "Nothing has happened yet.");
}

/** @type {(keys: HotKey[] | null) => void} */
function drawKeys(keys) {
    fillRows("keys", (keys || []).map((hot) => {
        const made = row(["wide", "", "number"], element("code", "", hot.key), hot.node,
                         count(hot.requests_per_s));
        made.title = `at ${hot.address}`;
        return made;
    }), 3, keys ? "No key stands out." : "Asking the nodes…");
}

/** @type {(live: boolean, problems: string[]) => void} */
function drawContact(live, problems) {
    const main = /** @type {HTMLElement} */ (document.getElementById("main"));
    main.hidden = main.hidden && !live;
    main.className = live ? "" : "stale";
    fill("contact", live ? "live" : "not live").className = `badge ${live ? "good" : "bad"}`;
    fill("problems", ...problems.map((problem) => element("p", "", problem)));
}

/** @type {(overview: Overview) => void} */
function draw(overview) {
    const {pool, controller} = overview.status;
    document.title = `NAL ${pool.prefix}`;
    drawContact(true, problemsOf(overview.status));
    fill("pool", `${pool.prefix} · ${counted(pool.addresses, "address", "es")} · port ${pool.port} · ` +
                 `version ${controller.version}`);
    drawFigures(overview.status);
    drawChart("requests", overview, "requests_per_s");
    drawChart("evictions", overview, "evictions_per_s");
    drawNodes(overview);
    drawHelpers(overview.status);
    drawMoves(overview.status);
    drawKeys(overview.hot_keys);
    drawEvents(overview.events);
}

/** @type {() => Promise<void>} */
async function refresh() {
    const patience = new AbortController();
    const timer = setTimeout(() => patience.abort(), TIMEOUT_MS);
    // fetch refuses a URL with a password, which a relative one would inherit from the page's.
    const url = new URL("api/v1/overview", location.origin + location.pathname);
    try {
        const response = await fetch(url.href, {signal: patience.signal});
        if (response.ok) {
            draw(await response.json());
        } else if (response.status === 503) {
            const {error, leader} = await response.json();
            drawContact(false, [`No figures here: ${error}${leader ? `, at ${leader}` : ""}.`]);
        } else {
            drawContact(false, [`The controller refuses: ${await response.text()}`]);
        }
    } catch (error) {
        drawContact(false, [`The controller does not answer (${error}). Clients do not depend on it.`]);
    }
    clearTimeout(timer);
    setTimeout(refresh, REFRESH_MS);
}

refresh();
