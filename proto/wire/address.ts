export type Address = { path: string } | { host: string; port: number };

/** The address at which this host reaches a server that listens on `host`. */
export function reachable(host: string): string {
  return host === "0.0.0.0" ? "127.0.0.1" : host === "::" ? "::1" : host;
}

export function httpUrl(host: string, port: number, isTls = false): string {
  const target = reachable(host);
  return `http${isTls ? "s" : ""}://${target.includes(":") ? `[${target}]` : target}:${port}`;
}
