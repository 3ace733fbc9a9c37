import { once } from "node:events";
import { createServer, type AddressInfo, type Server } from "node:net";
import { messageOf } from "../../proto/wire/message.js";
import type { RoleName } from "../../proto/wire/role.js";
import type { Flags } from "./flags.js";

export interface Ports {
  port: number;
  rpcPort: number;
}

/** Settles both ports, and checks that those we listen on are free before any role makes keys or mounts. */
export async function choosePorts(roles: RoleName[], flags: Flags): Promise<Ports> {
  const ports = { port: flags.port, rpcPort: flags.rpcPort ?? (flags.port === 0 ? 0 : flags.port + 1) };
  const held: Server[] = [];
  const tryPort = async (port: number, flag: string): Promise<number> => {
    const server = createServer((socket) => socket.destroy());
    held.push(server);
    try {
      await once(server.listen(port, flags.host), "listening");
    } catch (error) {
      throw new Error(`cannot listen on --host ${flags.host} ${flag} ${port}: ${messageOf(error)}`, {
        cause: error,
      });
    }
    return (server.address() as AddressInfo).port;
  };
  try {
    if (roles.includes("gateway")) ports.port = await tryPort(ports.port, "--port");
    if (roles.includes("daemon")) ports.rpcPort = await tryPort(ports.rpcPort, "--rpc-port");
  } finally {
    for (const server of held) server.close();
  }
  return ports;
}
