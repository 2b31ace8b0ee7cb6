// Where the viewer is, kept in the fragment so that the server's log never sees it.

export function currentRoute() {
  const fragment = new URLSearchParams(location.hash.slice(1));
  return Object.fromEntries(fragment);
}

/** `more` holds what a tab needs besides, such as the history's day. */
export function linkTo(patient, tab, more = {}) {
  const given = Object.entries({ patient, tab, ...more }).filter(([, value]) => value);
  return `#${new URLSearchParams(given)}`;
}
