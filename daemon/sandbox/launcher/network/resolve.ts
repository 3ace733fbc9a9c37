import { Resolver } from "node:dns/promises";
import { isIP } from "node:net";
import { HOST_NAME, LINK } from "./addresses.js";

/** Not `dns.lookup`, in which one key's slow names would hold up the threads that every lookup needs. */
const OPTIONS = { timeout: 1000, tries: 2 };
const MAX_ADDRESSES_PER_FAMILY = 8;

export interface ResolvedHost {
  name: string;
  address: string;
}

/** A name that does not resolve is left out, and so cannot be reached. */
export async function resolveHosts(hosts: string[]): Promise<ResolvedHost[]> {
  const resolver = new Resolver(OPTIONS);
  const addressesOf = async (name: string): Promise<string[]> => {
    if (isIP(name) !== 0) return [name];
    if (name === HOST_NAME) return [LINK.gateway];
    const answers = await Promise.allSettled([resolver.resolve4(name), resolver.resolve6(name)]);
    return answers.flatMap((answer) =>
      answer.status === "fulfilled" ? answer.value.slice(0, MAX_ADDRESSES_PER_FAMILY) : [],
    );
  };
  const found = hosts.map(async (name) => (await addressesOf(name)).map((address) => ({ name, address })));
  return (await Promise.all(found)).flat();
}
