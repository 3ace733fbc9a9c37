import { once } from "node:events";
import { createServer } from "node:http";
import { buffer } from "node:stream/consumers";
import { onTestFinished } from "vitest";

/** A provider on loopback, for one test. A route returns the JSON of its answer, or answers by itself. */
export async function standIn(routes: Record<string, (request, response) => unknown>) {
  const requests = [];
  const server = createServer(async (incoming, response) => {
    const { method, url, headers } = incoming;
    const bytes = await buffer(incoming);
    const type = headers["content-type"] ?? "";
    const parsed = new Response(bytes, { headers: { "content-type": type } });
    const body = type.includes("json")
      ? await parsed.json()
      : type.includes("form")
        ? await parsed.formData()
        : bytes;
    requests.push({ route: `${method} ${url}`, headers, body });
    const answer = await (routes[`${method} ${url}`] ?? (() => void response.writeHead(404).end()))(
      requests.at(-1),
      response,
    );
    if (answer) response.writeHead(200, { "content-type": "application/json" }).end(JSON.stringify(answer));
  });
  await once(server.listen(0, "127.0.0.1"), "listening");
  onTestFinished(() => void server.close().closeAllConnections());
  return { url: `http://127.0.0.1:${server.address().port}`, requests };
}
