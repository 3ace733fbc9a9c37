import { isV6, isWithin, NON_PUBLIC } from "../../../network/ranges.js";
import { LINK } from "./addresses.js";

export interface EgressRanges {
  egressAllow: string[];
  egressDeny: string[];
}

export function mayReachLoopback({ egressAllow, egressDeny }: EgressRanges): boolean {
  return isWithin("127.0.0.1", egressAllow) && !isWithin("127.0.0.1", egressDeny);
}

/**
 * The nftables rules in a cell's network namespace, where the first that matches decides. They judge addresses,
 * so no answer from DNS gets round them. With `only`, nothing else is reached, and that includes the name server.
 */
export function firewallRules(ranges: EgressRanges, hostAddresses: string[], only?: string[]): string {
  const refuse = "goto refuse";
  const rules = [
    "oif lo accept",
    "icmpv6 type { nd-router-solicit, nd-neighbor-solicit, nd-neighbor-advert } accept",
    match(ranges.egressDeny, refuse),
    only ? [] : `ip daddr ${LINK.nameServer} meta l4proto { tcp, udp } th dport 53 accept`,
    only ? [...match(only, "goto judge"), refuse] : "goto judge",
  ];
  const judge = [
    mayReachLoopback(ranges) ? match([LINK.gateway], "accept") : [],
    match([...LINK.ranges, "0.0.0.0/8", "127.0.0.0/8", "::/127", "::ffff:0:0/96"], refuse),
    match(ranges.egressAllow, "accept"),
    match([...NON_PUBLIC, ...hostAddresses], refuse),
    "accept",
  ];
  return `flush ruleset
table inet egress {
chain refuse {
meta l4proto tcp reject with tcp reset
reject with icmpx type admin-prohibited
}
chain judge {
${judge.flat().join("\n")}
}
chain output {
type filter hook output priority 0; policy drop;
${rules.flat().join("\n")}
}
}`;
}

function match(ranges: string[], verdict: string): string[] {
  const families = { ip: ranges.filter((range) => !isV6(range)), ip6: ranges.filter(isV6) };
  return Object.entries(families)
    .filter(([, members]) => members.length > 0)
    .map(([family, members]) => `${family} daddr { ${[...new Set(members)].join(", ")} } ${verdict}`);
}
