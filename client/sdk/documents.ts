import { sleep, type Connection } from "./connection.js";
import { relativePath, ROOT, segment } from "./paths.js";
import type { CallOptions, Page, PageOptions } from "./types.js";

const ROUTE = "/roset/v1";
const POLL_MS = { first: 100, max: 1000 };

export interface SearchOptions extends CallOptions {
  mode?: "hybrid" | "text" | "vector";
  /** 20 by default. */
  limit?: number;
}

export interface Passage {
  file_id: string;
  filename: string;
  space: string;
  /** From the namespace's root. */
  path: string;
  page: number;
  /** From 0 to 1. */
  score: number;
  snippet: string;
  chunk_text: string;
}

export interface Answer {
  answer: string;
  /** No model is set, so the answer is the passages themselves. */
  extracted: boolean;
  sources: Passage[];
}

export interface DocumentJob {
  id: string;
  file_id: string;
  filename: string;
  space: string;
  status: "queued" | "processing" | "completed" | "failed" | "cancelled";
  provider: string;
  current_step: string | null;
  error: string | null;
  error_code: string | null;
  processing_duration_ms: number | null;
  /** UTC, such as `2026-05-04 12:01:00`. */
  created_at: string;
}

/** The documents of the client's namespace, or without one of all that its key may use. */
export class Documents {
  constructor(private readonly connection: Connection) {}

  /** Queues a file of the namespace to be turned into markdown and indexed. From then on, its changes are followed. */
  async index(path: string, { signal }: CallOptions = {}): Promise<{ file_id: string; job_id: string }> {
    const call = { method: "POST", json: { path: ROOT + relativePath(path) }, signal };
    const { file_id, job_id } = await this.connection.json<{ file_id: string; job_id: string }>(
      `${ROUTE}/files`,
      "job_id",
      call,
    );
    return { file_id, job_id };
  }

  /** Each file's best passage, best first. */
  async search(query: string, { signal, ...options }: SearchOptions = {}): Promise<Passage[]> {
    const call = { method: "POST", json: { query, ...options }, signal };
    return (await this.connection.json<{ results: Passage[] }>(`${ROUTE}/search`, "results", call)).results;
  }

  ask(question: string, { signal }: CallOptions = {}): Promise<Answer> {
    return this.connection.json<Answer>(`${ROUTE}/qa`, "answer", {
      method: "POST",
      json: { question },
      signal,
      timeoutMs: Infinity,
    });
  }

  /** Newest first. */
  listJobs({ signal, ...query }: PageOptions & { status?: DocumentJob["status"] } = {}): Promise<
    Page<"jobs", DocumentJob>
  > {
    return this.connection.json<Page<"jobs", DocumentJob>>(`${ROUTE}/jobs`, "jobs", { query, signal });
  }

  /** Resolves when it has ended, in whichever way. */
  async waitForJob(id: string, { signal }: CallOptions = {}): Promise<DocumentJob> {
    for (let waitMs = POLL_MS.first; ; waitMs = Math.min(1.5 * waitMs, POLL_MS.max)) {
      const job = await this.job("GET", segment(id), signal);
      if (job.status !== "queued" && job.status !== "processing") return job;
      await sleep(waitMs, signal);
    }
  }

  cancelJob(id: string, { signal }: CallOptions = {}): Promise<DocumentJob> {
    return this.job("POST", `${segment(id)}/cancel`, signal);
  }

  retryJob(id: string, { signal }: CallOptions = {}): Promise<DocumentJob> {
    return this.job("POST", `${segment(id)}/retry`, signal);
  }

  private job(method: string, route: string, signal?: AbortSignal): Promise<DocumentJob> {
    return this.connection.json<DocumentJob>(`${ROUTE}/jobs/${route}`, "status", { method, signal });
  }
}
