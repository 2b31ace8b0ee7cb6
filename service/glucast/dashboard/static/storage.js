// What this browser remembers. A browser that forbids storage just forgets.

// Two services under different prefixes of one host share their storage.
const keyOf = (name) => `glucast:${location.pathname}:${name}`;

function attempt(action) {
  try {
    return action();
  } catch {
    return null;
  }
}

export const recall = (name) =>
  attempt(() => sessionStorage.getItem(keyOf(name)) ?? localStorage.getItem(keyOf(name)));

export const remember = (name, value, beyondThisTab = true) =>
  attempt(() => (beyondThisTab ? localStorage : sessionStorage).setItem(keyOf(name), value));

export const forget = (name) =>
  attempt(() => [sessionStorage, localStorage].forEach((each) => each.removeItem(keyOf(name))));

export const isKeptOnDevice = (name) =>
  attempt(() => localStorage.getItem(keyOf(name)) === recall(name));
