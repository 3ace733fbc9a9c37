import { readFile } from "node:fs/promises";
import { rawContent, type Api } from "../http/schemas.js";

export const LOGIN_PAGE = "/cli";

/** The page runs its own script and no other, and can reach only this server. Previews of images are blobs. */
const POLICY = [
  "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self' blob:; connect-src 'self'",
  "base-uri 'none'; form-action 'none'; frame-ancestors 'none'; require-trusted-types-for 'script'",
].join("; ");

const PAGE = { file: "index.html", type: "text/html" };
const FILES = [
  { url: "/", operationId: "getHome", summary: "The dashboard", ...PAGE },
  { url: "/dashboard", operationId: "getDashboard", summary: "The dashboard", ...PAGE },
  {
    url: LOGIN_PAGE,
    operationId: "getLoginPage",
    summary: "The dashboard, asking to approve `?code=`",
    ...PAGE,
  },
  {
    url: "/dashboard/main.js",
    operationId: "getDashboardScript",
    summary: "Its script",
    file: "main.js",
    type: "text/javascript",
  },
  {
    url: "/dashboard/main.css",
    operationId: "getDashboardStyle",
    summary: "Its styles",
    file: "main.css",
    type: "text/css",
  },
  {
    url: "/dashboard/icon.svg",
    operationId: "getDashboardIcon",
    summary: "Its icon",
    file: "icon.svg",
    type: "image/svg+xml",
  },
];

/** Serves what the build made of `app/`, which is a client of the REST API like any other. */
export function dashboardRoutes(api: Api): void {
  for (const { url, file, type, ...about } of FILES) {
    const schema = {
      ...about,
      tags: ["dashboard"],
      security: [],
      response: { 200: rawContent(type, about.summary) },
    };
    api.get(url, { schema }, async (_request, reply) => {
      const content = await readFile(new URL(`app/${file}`, import.meta.url));
      const headers = { "content-security-policy": POLICY, "referrer-policy": "no-referrer" };
      return reply.type(`${type}; charset=utf-8`).headers(headers).send(content);
    });
  }
}
