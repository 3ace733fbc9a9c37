import { isIP } from "node:net";
import { domainToASCII } from "node:url";
import { refusal } from "../../proto/wire/errors.js";

/** What a key's commands may reach: all that the server allows, nothing, or only these names and addresses. */
export type NetworkPolicy = "public" | "none" | string[];

const MAX_HOSTS = 64;
const NAME = /^(?=.{1,253}$)([a-z\d_-]{1,63}\.)*[a-z_][a-z\d_-]{0,62}$/;

/** The list as it is kept: in lower case and ASCII, each host once. */
export function checkHosts(hosts: string[]): string[] {
  if (hosts.length > MAX_HOSTS) throw refusal("invalid_field", `network may list ${MAX_HOSTS} hosts`);
  return [...new Set(hosts.map(checkHost))];
}

function checkHost(host: string, index: number): string {
  if (isIP(host) !== 0 && !host.includes("%")) return host.toLowerCase();
  const name = /^[\p{L}\p{M}\p{N}._-]+$/u.test(host) ? domainToASCII(host).replace(/\.$/, "") : "";
  if (NAME.test(name)) return name;
  throw refusal(
    "invalid_field",
    `network[${index}] must be a host's name or address, with no scheme, port, path or wildcard`,
  );
}
