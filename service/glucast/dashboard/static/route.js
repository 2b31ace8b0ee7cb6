// Where the viewer is, kept in the fragment so that the server's log never sees it.

export function currentRoute() {
  const fragment = new URLSearchParams(location.hash.slice(1));
  return { patient: fragment.get("patient"), tab: fragment.get("tab") };
}

export const linkTo = (patient, tab) => `#${new URLSearchParams({ patient, ...(tab && { tab }) })}`;
