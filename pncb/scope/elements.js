// Small helpers for building the page.

export const byId = (id) => document.getElementById(id);
export const say = (id, text) => { byId(id).textContent = text; };
export const make = (tag, fields) => Object.assign(document.createElement(tag), fields);
export const percent = (share) => `${(100 * share).toFixed(1)}%`;
