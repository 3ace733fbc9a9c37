import type { Daemon } from "./daemon.js";
import type { Failure } from "./http/failure.js";
import type { Api } from "./http/schemas.js";

export interface ErrorAnswer {
  status: number;
  body: object;
}

/** One REST API in front of the daemon. */
export interface Dialect {
  /** Where its routes start, such as `/api/v1`. Every error under it takes this dialect's form. */
  prefix: string;
  routes(api: Api, daemon: Daemon): void;
  answerTo(failure: Failure, requestId: string, url?: string): ErrorAnswer;
  /** Documents the body of that. */
  errorSchema: object;
}
