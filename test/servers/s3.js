// An S3 server that checks no signature, with one bucket. Its own start function would listen on every address.
import { buildApp } from "fauxqs";

const url = await buildApp({ logger: false }).listen({ host: process.argv[2] ?? "127.0.0.1", port: 0 });
await fetch(`${url}/first`, { method: "PUT" });
console.log(`${url.replace("//", "//test:dummy@")}/first`);
