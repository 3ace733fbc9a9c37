import { readFileSync } from "node:fs";
import { join } from "node:path";
import { setTimeout as delay } from "node:timers/promises";
import { expect, test } from "vitest";
import { Namespace, PROJECT, type Server } from "../server.js";

/** Made from a text of our own with pandoc, LibreOffice, poppler and qpdf. The locked ones have the password `secret`. */
export const sample = (name: string) => readFileSync(join(import.meta.dirname, "samples", name));

/** Roset's routes, as its clients call them. Every call names the space, unless that is empty. */
export class Roset extends Namespace {
  override fetch(route: string, init: RequestInit = {}) {
    const headers = { authorization: `ApiKey ${this.key}`, ...init.headers };
    return super.fetch(`/roset/v1${route}`, { ...init, headers });
  }

  get(route: string) {
    return this.ok("GET", route);
  }

  post(route: string, body?: object) {
    return this.ok("POST", route, body);
  }

  /** The same namespace, by Trove's routes. */
  get files() {
    return this.server.namespace(this.name, this.key);
  }

  /** In a form whose fields follow the file. */
  async send(filename: string, content, fields = {}) {
    const body = new FormData();
    body.set("file", new Blob([content]), filename);
    for (const [name, value] of Object.entries(fields))
      body.set(name, typeof value === "string" ? value : JSON.stringify(value));
    const response = await this.fetch("/upload", { method: "POST", body });
    return { status: response.status, body: await response.json() };
  }

  /** The file's record, with its job once that has ended. */
  async upload(filename: string, content, fields = {}) {
    const { status, body } = await this.send(filename, content, fields);
    expect(status, JSON.stringify(body)).toBe(201);
    return { ...body, job: body.job_id && (await this.ended(body.job_id)) };
  }

  async ended(jobId: string) {
    for (const deadlineMs = Date.now() + 50_000; Date.now() < deadlineMs; await delay(100)) {
      const job = await this.get(`/jobs/${jobId}`);
      if (!/queued|processing/.test(job.status)) return job;
    }
    throw new Error(`${jobId} did not end`);
  }

  /** The markdown of a file that must be read without fault. */
  async markdownOf(filename: string, content, fields = {}) {
    const { id, job } = await this.upload(filename, content, { variants: "markdown", ...fields });
    expect(job.error).toBe(null);
    return (await this.get(`/files/${id}/variants/markdown`)).content;
  }

  /** The names of the files that a search finds. */
  async found(query: string, fields = {}) {
    const { results } = await this.post("/search", { query, mode: "text", ...fields });
    return results.map(({ filename }) => filename);
  }

  async refuses(method: string, route: string, body, status: number, cause = /./) {
    expect(await this.call(method, route, body)).toEqual({
      status,
      body: { error: expect.stringMatching(cause), code: expect.any(String), requestId: expect.any(String) },
    });
  }
}

/** In a new space by default. */
export function roset(server: Server, space = server.namespace().name, key = server.credentials.api_key) {
  return new Roset(server, space, key);
}

export const rosetAdmin = (server: Server) => roset(server, "", server.credentials.admin_key);

/** The manual's table of routes, each with the name of its test file. */
export function documentedRoutes() {
  const lines = readFileSync(join(PROJECT, "docs/roset.md"), "utf8").split("\n");
  return lines.flatMap((line) => {
    const [, routes, file] = /^\| (`[A-Z]+ \/.*?) +\|.*\| `([\w-]+)` +\|$/.exec(line) ?? [];
    return Array.from(routes?.matchAll(/`([A-Z]+) (\S+)`/g) ?? [], ([, verb, path]) => ({
      route: `${verb} /roset/v1${path}`,
      file,
    }));
  });
}

/** Call last in a file. */
export function coversItsRoutes(server: Server, name: string) {
  test("each route that the manual gives to this file has succeeded in it", async () => {
    const own = documentedRoutes().flatMap(({ route, file }) => (file === name ? route : []));
    const served = () =>
      server
        .logLines()
        .flatMap(({ method, route, status }) =>
          route && status < 300 ? `${method} ${route.replace(/:(\w+)/g, "{$1}")}` : [],
        );
    expect(own).not.toEqual([]);
    await expect.poll(() => own.filter((route) => !served().includes(route))).toEqual([]);
  });
}
