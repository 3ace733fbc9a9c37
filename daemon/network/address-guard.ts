import { readFile } from "node:fs/promises";
import { isIP, type LookupFunction } from "node:net";
import { askDns } from "./dns.js";
import { NON_PUBLIC, rangeTest } from "./ranges.js";

const isNonPublic = rangeTest(NON_PUBLIC);

/** Keeps the daemon's own connections, to hosts that tenants name, on public addresses and the allowed ranges. */
export class AddressGuard {
  private readonly isAllowed: (address: string) => boolean;

  /** `flag` is how the operator allows more. */
  constructor(
    allowed: string[],
    private readonly flag: string,
  ) {
    this.isAllowed = rangeTest(allowed);
  }

  /** Why the URL's host is refused, if that is known with no lookup. Node looks up no address, so always ask this. */
  objectionTo({ hostname }: URL): string | undefined {
    const host = hostname.replace(/^\[|\]$/g, "");
    const addresses = isIP(host) === 0 ? loopbackOf(host) : [host];
    return addresses && !addresses.some(this.permits) ? this.objection(host) : undefined;
  }

  /** Gives a socket only addresses that it may connect to, so a name cannot change between check and use. */
  readonly lookup: LookupFunction = (host, { all }, done) => {
    addressesOf(host).then(
      (found) => {
        const usable = found.filter(this.permits).map((address) => ({ address, family: isIP(address) }));
        if (usable[0]) done(null, all ? usable : usable[0].address, usable[0].family);
        else done(new Error(found.length > 0 ? this.objection(host) : `${host} does not resolve`), []);
      },
      (error: Error) => done(error, []),
    );
  };

  private readonly permits = (address: string): boolean => !isNonPublic(address) || this.isAllowed(address);

  /** It leaves out what a name resolved to, which would map the operator's network for a tenant. */
  private objection(host: string): string {
    return `${host} is not a public address; the server's operator can allow its range with ${this.flag}`;
  }
}

function loopbackOf(name: string): string[] | undefined {
  return /(^|\.)localhost\.?$/.test(name) ? ["127.0.0.1", "::1"] : undefined;
}

async function addressesOf(name: string): Promise<string[]> {
  const listed = loopbackOf(name) ?? (await fromHostsFile(name));
  return listed.length > 0 ? listed : askDns(name);
}

async function fromHostsFile(name: string): Promise<string[]> {
  const text = await readFile("/etc/hosts", "utf8").catch(() => "");
  return text.split("\n").flatMap((line) => {
    const [address = "", ...names] = line.replace(/#.*/, "").trim().toLowerCase().split(/\s+/);
    return names.includes(name) && isIP(address) !== 0 ? address : [];
  });
}
