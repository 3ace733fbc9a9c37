// An S3 server that checks no signature. Its own start function would listen on every address.
import { buildApp } from "fauxqs";

const [host = "127.0.0.1", port = 0] = process.argv.slice(2);
console.log(`listens on ${await buildApp({ logger: false }).listen({ host, port: Number(port) })}`);
