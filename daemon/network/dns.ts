import { Resolver } from "node:dns/promises";

const OPTIONS = { timeout: 1000, tries: 2 };
const MAX_ADDRESSES_PER_FAMILY = 8;

/**
 * A name's addresses, IPv4 first, or none. Not by `dns.lookup`, in which one tenant's slow names would hold up the
 * threads that every lookup needs.
 */
export async function askDns(name: string): Promise<string[]> {
  const resolver = new Resolver(OPTIONS);
  const answers = await Promise.allSettled([resolver.resolve4(name), resolver.resolve6(name)]);
  return answers.flatMap((answer) =>
    answer.status === "fulfilled" ? answer.value.slice(0, MAX_ADDRESSES_PER_FAMILY) : [],
  );
}
