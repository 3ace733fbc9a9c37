import { once } from "node:events";
import { createServer, type AddressInfo, type Server } from "node:net";
import { messageOf } from "../../proto/wire/message.js";
import type { RoleName } from "../../proto/wire/role.js";
import type { Flags } from "./flags.js";

export interface Ports {
  port: number;
  rpcPort: number;
  clusterPort: number;
  metricsPort?: number;
}

/** Settles the ports, and checks that those we listen on are free before any role makes keys or mounts. */
export async function choosePorts(roles: RoleName[], flags: Flags): Promise<Ports> {
  const after = (step: number): number => (flags.port === 0 ? 0 : flags.port + step);
  const { port, rpcPort = after(1), clusterPort = after(2), metricsPort } = flags;
  const ports = { port, rpcPort, clusterPort, metricsPort };
  const held: Server[] = [];
  const tryPort = async (
    port: number,
    flag: string,
    [hostFlag, host] = ["--host", flags.host],
  ): Promise<number> => {
    const server = createServer((socket) => socket.destroy());
    held.push(server);
    try {
      await once(server.listen(port, host), "listening");
    } catch (error) {
      throw new Error(`cannot listen on ${hostFlag} ${host} ${flag} ${port}: ${messageOf(error)}`, {
        cause: error,
      });
    }
    return (server.address() as AddressInfo).port;
  };
  try {
    if (roles.includes("gateway")) ports.port = await tryPort(ports.port, "--port");
    if (roles.includes("daemon")) ports.rpcPort = await tryPort(ports.rpcPort, "--rpc-port");
    if (roles.includes("daemon") && metricsPort !== undefined)
      ports.metricsPort = await tryPort(metricsPort, "--metrics-port", ["--metrics-host", flags.metricsHost]);
    // The daemon may be the first to know this one's address.
    if (flags.databaseUrl && flags.bucketUrl && clusterPort === 0)
      ports.clusterPort = await tryPort(0, "--cluster-port");
  } finally {
    for (const server of held) server.close();
  }
  return ports;
}
