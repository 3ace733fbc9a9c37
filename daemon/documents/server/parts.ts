import type { Client } from "@connectrpc/connect";
import type { HostService } from "../../../proto/gen/troved/documents/v1/documents_pb.js";
import type { Logger } from "../../../proto/wire/log.js";
import type { SecretBox } from "../../state/secret-box.js";
import type { Catalog } from "./catalog/catalog.js";
import type { Shelf } from "./files/shelf.js";
import type { Owned } from "./owned.js";
import type { Remote } from "./remote.js";
import type { Indexes } from "./search/indexes.js";
import type { Turns } from "../../../proto/wire/turns.js";
import type { Worker } from "./worker.js";

/** What all of the document server shares. */
export interface Parts {
  db: Catalog;
  host: Client<typeof HostService>;
  owned: Owned;
  shelf: Shelf;
  indexes: Indexes;
  worker: Worker;
  remote: Remote;
  secrets: SecretBox;
  /** By a document's id, for all that changes its files or its index entries. */
  turns: Turns;
  log: Logger;
}
