/** Does one operation at a time for the document server, and ends with it. */
import { messageOf } from "../../../proto/wire/message.js";
import { OPERATIONS, type Order, type Reply } from "./operations.js";

async function obey({ name, args }: Order): Promise<Reply> {
  try {
    return { value: await (OPERATIONS[name] as (...given: never[]) => unknown)(...args) };
  } catch (error) {
    return { error: messageOf(error) };
  }
}

process.on(
  "message",
  (order: Order) => void obey(order).then((reply) => process.send!(reply, undefined, undefined, () => {})),
);
process.on("disconnect", () => process.kill(process.pid, "SIGKILL"));
if (!process.connected) process.exit();
