import { join } from "node:path";
import { newBucket, newDatabase } from "../backing.js";
import { Server } from "../server.js";
import { query } from "../servers/postgres.js";

/** Hosts on one database and one bucket, named a, b, c and so on. */
export class Hosts {
  readonly all: Server[] = [];
  /** For the test's own queries. */
  databaseUrl = "";
  backing: string[] = [];

  async prepare() {
    this.databaseUrl = await newDatabase();
    this.backing = ["--database-url", this.databaseUrl, "--bucket-url", await newBucket()];
    return this;
  }

  /** Not started. Its clients use the first host's keys. */
  add(flags: string[] = [], server = new Server()) {
    const first = this.all[0] ?? server;
    const name = String.fromCharCode(97 + this.all.length);
    server.flags = [
      ...this.backing,
      "--node-name",
      name,
      "--secret-key-file",
      join(first.home, "cluster.key"),
      "--metrics-port",
      "0",
      ...flags,
    ];
    server.backing = [];
    this.all.push(server);
    return server;
  }

  async start() {
    await Promise.all(this.all.map((server) => server.start()));
    const { credentials } = this.all.find((server) => server.credentials.api_key);
    for (const server of this.all) server.credentials = credentials;
    return this.all;
  }

  nameOf(server: Server) {
    return server.flags[server.flags.indexOf("--node-name") + 1];
  }

  /** The empty name is the workspace's documents. */
  async ownerOf(namespace: string) {
    const [row] = await query(
      this.databaseUrl,
      "SELECT hosts.name FROM placements JOIN hosts ON id = host_id WHERE placements.name = $1",
      namespace,
    );
    return this.all.find((server) => this.nameOf(server) === row?.name);
  }

  /** A client, through `via`, of a new namespace that `owner` has. */
  async namespaceOn(owner: Server, via = owner) {
    const ns = via.namespace();
    await query(
      this.databaseUrl,
      "INSERT INTO placements SELECT $1, $2, id FROM hosts WHERE name = $3",
      via.credentials.workspace_id,
      ns.name,
      this.nameOf(owner),
    );
    return ns;
  }

  async remove() {
    await Promise.all(this.all.map((server) => server.remove()));
  }
}
