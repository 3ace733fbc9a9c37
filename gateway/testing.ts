import { once } from "node:events";
import net from "node:net";
import { expect } from "vitest";

export const ISO_TIME = expect.stringMatching(/^\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d\.\d{3}Z$/);

export function fileUrl(path) {
  return `/files/${path.split("/").map(encodeURIComponent).join("/")}`;
}

/** Checks that a fetch response is an error in the one form that all errors have, and returns its body. */
export async function expectError(pending, status, code, cause = /./) {
  const response = await pending;
  const body = await response.json();
  expect({ status: response.status, ...body }).toMatchObject({
    status,
    code,
    detail: expect.stringMatching(cause),
    request_id: response.headers.get("x-request-id") ?? "an X-Request-Id header",
  });
  expect(response.headers.get("content-type")).toMatch(/^application\/json/);
  return body;
}

/** Sends a request's head exactly as given, which fetch would tidy or refuse. The body is the caller's to send. */
export async function openRequest(namespace, requestLine, headers = {}) {
  const { hostname, port } = new URL(namespace.server.url);
  const socket = net.connect(Number(port), hostname);
  await once(socket, "connect");
  const all = {
    host: hostname,
    authorization: `Bearer ${namespace.key}`,
    "x-namespace": namespace.name,
    connection: "close",
    ...headers,
  };
  const lines = Object.entries(all).flatMap(([name, value]) =>
    value === undefined ? [] : `${name}: ${value}`,
  );
  socket.write([`${requestLine} HTTP/1.1`, ...lines, "", ""].join("\r\n"));
  return socket;
}

/** Reads one answer that has a Content-Length, then hangs up. */
export async function readResponse(socket) {
  let received = Buffer.alloc(0);
  for await (const chunk of socket) {
    received = Buffer.concat([received, chunk]);
    const headEnd = received.indexOf("\r\n\r\n");
    if (headEnd < 0) continue;
    const [statusLine, ...lines] = received.toString("latin1", 0, headEnd).split("\r\n");
    const headers = new Headers(lines.map((line) => line.split(/: (.*)/, 2)));
    const body = received.subarray(headEnd + 4);
    if (body.length < Number(headers.get("content-length"))) continue;
    return new Response(body, { status: Number(statusLine.split(" ")[1]), headers });
  }
  throw new Error(`the connection ended after: ${received}`);
}

/** As Python's clients do, sends the whole body before it reads anything. */
export async function rawRequest(namespace, requestLine, body = "", headers = {}) {
  const length = { "content-length": Buffer.byteLength(body) };
  const socket = await openRequest(namespace, requestLine, { ...length, ...headers });
  await new Promise((resolve, reject) => {
    socket.once("error", reject).write(body, (error) => (error ? reject(error) : resolve()));
  });
  return readResponse(socket);
}
