// Runs inside a test's network namespace. It answers HTTP on every address there, and more if its settings say so.
import { Buffer } from "node:buffer";
import { createSocket } from "node:dgram";
import { once } from "node:events";
import { createReadStream, existsSync } from "node:fs";
import { createServer } from "node:http";
import { connect, createServer as createRawServer } from "node:net";
import { join } from "node:path";

const { names, files, bridge } = JSON.parse(process.argv[2]);
const servers = [];

const http = createServer((request, response) => {
  if (request.url === "/") return response.end("reached");
  const path = join(files, request.url.endsWith("/") ? `${request.url}index.html` : request.url);
  if (!existsSync(path)) return response.writeHead(404).end();
  response.setHeader("content-type", path.endsWith(".html") ? "text/html" : "application/octet-stream");
  createReadStream(path).pipe(response);
});
servers.push(http.listen(80, "::"));

const echo = createSocket("udp6", (message, { port, address }) => echo.send(message, port, address));
servers.push(echo.bind(7));

/** `names` gives each name's addresses, as the hex of their bytes. */
function answer(query) {
  const labels = [];
  let at = 12;
  for (; query[at] > 0; at += query[at] + 1)
    labels.push(query.toString("latin1", at + 1, at + 1 + query[at]));
  const known = names[labels.join(".").toLowerCase()];
  const type = query.readUInt16BE(at + 1);
  const found = (known ?? []).filter((hex) => hex.length === { 1: 8, 28: 32 }[type]);
  const word = (number) => number.toString(16).padStart(4, "0");
  const header = `${known ? "8180" : "8183"}0001${word(found.length)}00000000`;
  const records = found.map((hex) => `c00c${word(type)}000100000000${word(hex.length / 2)}${hex}`);
  const hex = (text) => Buffer.from(text, "hex");
  return Buffer.concat([query.subarray(0, 2), hex(header), query.subarray(12, at + 5), ...records.map(hex)]);
}
if (names) {
  const dns = createSocket("udp4", (query, { port, address }) => dns.send(answer(query), port, address));
  servers.push(dns.bind(53));
}

// The test's way in to the gateway: a socket in the filesystem, which no network namespace hides.
if (bridge) {
  const relay = createRawServer((outer) => {
    const inner = connect(7420, "127.0.0.1");
    for (const [from, to] of [
      [outer, inner],
      [inner, outer],
    ])
      from.on("error", () => to.destroy()).pipe(to);
  });
  servers.push(relay.listen(bridge));
}

await Promise.all(servers.map((server) => once(server, "listening")));
console.log("ready");
process.stdin.on("close", () => process.exit()).resume();
