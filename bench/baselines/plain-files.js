// Streams any PUT into one file, with fsync, and any GET out of it. It prints its port.
import { createReadStream, createWriteStream } from "node:fs";
import { createServer } from "node:http";
import { pipeline } from "node:stream/promises";

const [, , path] = process.argv;
const server = createServer(async (request, response) => {
  if (request.method === "GET") return pipeline(createReadStream(path), response);
  await pipeline(request, createWriteStream(path, { flush: true }));
  response.end();
});
server.listen(0, "127.0.0.1", () => console.log(`${server.address().port}`));
