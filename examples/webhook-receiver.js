// Takes signed events, each once.
//   TROVE_WEBHOOK_SECRET=... node examples/webhook-receiver.js
import { createServer } from "node:http";
import { buffer } from "node:stream/consumers";
import { verifyWebhook } from "troved";

const BODY_MAX_BYTES = 1024 * 1024;
const { TROVE_WEBHOOK_SECRET: secret, PORT = 8000 } = process.env;
// An event can come twice. A real receiver records its id in the transaction that acts on it.
const seen = new Set();

const server = createServer(async (request, response) => {
  try {
    if (!(request.headers["content-length"] <= BODY_MAX_BYTES))
      throw new Error("the body has no length, or too much");
    const body = await buffer(request);
    const event = verifyWebhook({ secret, body, signatureHeader: request.headers["x-trove-signature"] });
    if (!seen.has(event.id)) console.log(event.type, event.namespace, JSON.stringify(event.data));
    seen.add(event.id);
    response.writeHead(204).end();
  } catch (error) {
    response.writeHead(400).end(error.message);
  }
});
server.listen(PORT, "127.0.0.1", () =>
  console.log(`listening on http://127.0.0.1:${server.address().port}/trove/events`),
);
