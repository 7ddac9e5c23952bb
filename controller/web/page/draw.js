// Elements and figures. Keys and names come from users, so strings only ever become text nodes.
"use strict";
/* exported element, fill, shape, count, counted, bytes, clock, dot, COLOURS */

const COLOURS = ["#2f6fde", "#e8792b", "#1fa174", "#b04fc9", "#d9407a", "#17a5c2",
                 "#a88a12", "#7a6ff0", "#7c9c2a", "#96603d", "#d23b35", "#76839a"];

/** @type {(tag: string, classes: string, ...content: Content[]) => HTMLElement} */
function element(tag, classes, ...content) {
    const made = document.createElement(tag);
    made.className = classes;
    made.append(...content);
    return made;
}

/**
 * Leaves unchanged content in place, so that the reader's selection and tooltip survive.
 * @type {(id: string, ...content: Content[]) => HTMLElement}
 */
function fill(id, ...content) {
    const target = /** @type {HTMLElement} */ (document.getElementById(id));
    const fresh = element("div", "", ...content).childNodes;
    const old = Array.from(target.childNodes);
    Array.from(fresh).forEach((child, at) => {
        if (!old[at]) {
            target.append(child);
        } else if (!old[at].isEqualNode(child)) {
            old[at].replaceWith(child);
        }
    });
    old.slice(content.length).forEach((child) => child.remove());
    return target;
}

/** @type {(tag: string, attributes: Record<string, string | number>, ...content: Content[]) => Element} */
function shape(tag, attributes, ...content) {
    const made = document.createElementNS("http://www.w3.org/2000/svg", tag);
    Object.entries(attributes).forEach(([name, value]) => made.setAttribute(name, String(value)));
    made.append(...content);
    return made;
}

/** @type {(value: number) => string} */
function count(value) {
    return Math.round(value).toLocaleString("en");
}

/** @type {(value: number, noun: string, ending?: string) => string} */
function counted(value, noun, ending = "s") {
    return `${count(value)} ${noun}${Math.round(value) === 1 ? "" : ending}`;
}

/** @type {(value: number) => string} */
function bytes(value) {
    const power = Math.min(4, Math.floor(Math.log2(Math.max(value, 1)) / 10));
    const scaled = value / 1024 ** power;
    return `${Number(scaled.toFixed(scaled < 100 ? 1 : 0))} ${["B", "KB", "MB", "GB", "TB"][power]}`;
}

/** @type {(unixMs: number) => string} */
function clock(unixMs) {
    return new Date(unixMs).toLocaleTimeString("en-GB");
}

/** @type {(colour: string | undefined) => HTMLElement} */
function dot(colour) {
    const made = element("span", "dot");
    made.style.background = colour || "transparent";
    return made;
}
