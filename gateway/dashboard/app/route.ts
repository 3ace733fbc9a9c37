import { useEffect, useState } from "preact/hooks";

/** Where the user is. It follows the `#`, so that no name of a tenant's reaches a proxy's log. */
export interface Route {
  names: string[];
  query: URLSearchParams;
}

export function href(names: string[], query: Record<string, string> = {}): string {
  const search = new URLSearchParams(Object.entries(query).filter(([, value]) => value !== "")).toString();
  return `#/${names.map(encodeURIComponent).join("/")}${search && `?${search}`}`;
}

export function go(...to: Parameters<typeof href>): void {
  location.hash = href(...to);
}

function currentRoute(): Route {
  const [, path = "", search] = /^#\/([^?]*)\??(.*)/s.exec(location.hash) ?? [];
  return { names: path.split("/").filter(Boolean), query: new URLSearchParams(search) };
}

export function useRoute(): Route {
  const [route, setRoute] = useState(currentRoute);
  useEffect(() => addEventListener("hashchange", () => setRoute(currentRoute())), []);
  return route;
}
