import { BlockList, isIP } from "node:net";

/** Every address that is not a host on the public internet, after IANA's registries of special addresses. */
export const NON_PUBLIC = [
  ...["0.0.0.0/8", "127.0.0.0/8", "169.254.0.0/16"], // this host and this link, where clouds serve metadata
  ...["10.0.0.0/8", "100.64.0.0/10", "172.16.0.0/12", "192.168.0.0/16"], // private and carrier-grade NAT
  ...["192.0.0.0/24", "192.88.99.0/24", "198.18.0.0/15", "224.0.0.0/3"], // protocols, benchmarks, multicast
  ...["192.0.2.0/24", "198.51.100.0/24", "203.0.113.0/24"], // documentation
  "168.63.129.16/32", // Azure's platform service
  ...["::/3", "4000::/2", "8000::/1"], // all but global unicast, so also NAT64 and mapped IPv4
  ...["2001::/23", "2002::/16"], // protocols, and Teredo and 6to4, which wrap IPv4 addresses
  ...["2001:db8::/32", "3fff::/20"], // documentation
];

export function isV6(range: string): boolean {
  return range.includes(":");
}

/** `text` as `address/length`, or undefined if it is neither that nor an address. */
export function parseRange(text: string): string | undefined {
  const [, address = "", digits] = /^([\da-f:.]+)(?:\/(\d{1,3}))?$/i.exec(text) ?? [];
  const bits = isV6(address) ? 128 : 32;
  const length = Number(digits ?? bits);
  return isIP(address) !== 0 && length <= bits ? `${address}/${length}` : undefined;
}

/** Tells whether an address lies in any of the ranges. Ranges of one family never hold an address of the other. */
export function rangeTest(ranges: string[]): (address: string) => boolean {
  const familyOf = (text: string): "ipv4" | "ipv6" => (isV6(text) ? "ipv6" : "ipv4");
  const lists = { ipv4: new BlockList(), ipv6: new BlockList() };
  for (const range of ranges) {
    const [first = "", length] = range.split("/");
    lists[familyOf(range)].addSubnet(first, Number(length), familyOf(range));
  }
  return (address) => lists[familyOf(address)].check(address, familyOf(address));
}

export function isWithin(address: string, ranges: string[]): boolean {
  return rangeTest(ranges)(address);
}
