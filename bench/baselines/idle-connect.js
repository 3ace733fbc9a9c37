// A Connect server whose handler does nothing. It prints its port.
import { createServer } from "node:http";
import { connectNodeAdapter } from "@connectrpc/connect-node";
import { FileService } from "../../proto/gen/troved/v1/files_pb.js";

const routes = (router) => router.rpc(FileService.method.readFile, () => ({}));
const server = createServer(connectNodeAdapter({ routes }));
server.listen(0, "127.0.0.1", () => console.log(`${server.address().port}`));
