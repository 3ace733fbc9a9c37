import { isIP } from "node:net";
import { askDns } from "../../../network/dns.js";
import { HOST_NAME, LINK } from "./addresses.js";

export interface ResolvedHost {
  name: string;
  address: string;
}

/** A name that does not resolve is left out, and so cannot be reached. */
export async function resolveHosts(hosts: string[]): Promise<ResolvedHost[]> {
  const addressesOf = async (name: string): Promise<string[]> => {
    if (isIP(name) !== 0) return [name];
    return name === HOST_NAME ? [LINK.gateway] : askDns(name);
  };
  const found = hosts.map(async (name) => (await addressesOf(name)).map((address) => ({ name, address })));
  return (await Promise.all(found)).flat();
}
