import { readFileSync } from "node:fs";
import { join } from "node:path";
import { folderWith } from "./files.ts";
import { send, serve } from "./gateway.ts";

export const EDITABLE = { edit_routes: true };

/** A gateway with a console, started with these arguments. */
export async function serveConsole(args, options = {}) {
  const gateway = await serve([...args, "--admin", "127.0.0.1:0"], options);
  const { admin } = gateway.logs().find((line) => line.admin);
  const adminPort = Number(admin.split(":")[1]);
  const ask = (name, body, more = {}) => send(adminPort, `/console/api/${name}`, { body, ...more });
  const rows = async (search = "") => (await ask(`routes?${new URLSearchParams({ search })}`)).json.rows;
  return { ...gateway, adminPort, url: `http://${admin}/console/`, ask, rows };
}

/** The same for the text of a router file. `server` is merged into that section of the framework's file. */
export async function consoleOf(router, { server = {}, files = {}, env, ...options } = {}) {
  const service = [{ protocol: "http", ip: "127.0.0.1", port: 0 }];
  const conf = JSON.stringify({ server: { service, ...server } });
  const cwd = folderWith({ "trpc_go.yaml": conf, "router.yaml": router, ...files });
  const gateway = await serveConsole(["--router", "router.yaml"], { cwd, env: { ...process.env, ...env }, ...options });
  const file = join(cwd, "router.yaml");
  return { ...gateway, folder: cwd, file, text: () => readFileSync(file, "utf8") };
}

export const webClient = (port, name = "web") =>
  `  - {name: ${name}, protocol: fasthttp, target: "ip://127.0.0.1:${port}"}\n`;

export const routeTo = (path, service = "web") => `- {method: ${path}, target_service: [{service: ${service}}]}\n`;

export const routesTo = (port, ...paths) =>
  `client:\n${webClient(port)}router:\n${paths.map((path) => routeTo(path)).join("")}`;

export const manyRoutes = (port, count) =>
  routesTo(port, ...Array.from({ length: count }, (_, index) => `/thing${index}/`));
