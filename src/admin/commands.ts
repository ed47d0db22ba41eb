import type { IncomingMessage } from "node:http";
import { messageOf } from "../../codecs/core/index.ts";
import { lazyImport } from "../../codecs/util/index.ts";
import { VERSION } from "../files/package.ts";
import { LOG_LEVELS } from "../log/log.ts";
import { keyOf } from "../router/path-key.ts";
import type { Gateway } from "../server/gateway.ts";
import { type AdminResponse, failure, success } from "./response.ts";

type Command = (
  gateway: Gateway,
  query: URLSearchParams,
  request: IncomingMessage,
) => AdminResponse | Promise<AdminResponse>;

const MAX_FORM_BYTES = 4096;
const HEALTH_PATH: RegExp = /^\/is_healthy(?:\/(.*))?$/;

const configView: () => Promise<typeof import("./config-view.ts")> = lazyImport(() => import("./config-view.ts"));
const metrics: () => Promise<typeof import("./metrics.ts")> = lazyImport(() => import("./metrics.ts"));

const COMMANDS: ReadonlyMap<string, Command> = new Map<string, Command>([
  ["/cmds", () => success({ cmds: [...COMMANDS.keys(), "/is_healthy/", "/ready"] })],
  ["/version", () => success({ version: VERSION })],
  ["/cmds/loglevel", logLevel],
  ["/cmds/config", async ({ plan }) => (await configView()).configView(plan.configuration)],
  ["/cmds/reload", reload],
  // tRPC-Go's word for "warmed up", which a gateway that has no such checks leaves unknown.
  ["/cmds/is_precool/", () => success({ is_precool: "unknown" })],
  ["/metrics", async (gateway) => (await metrics()).metrics(gateway)],
]);

/** Answers a health or readiness probe. Returns undefined for any other path. */
export function probe(path: string, gateway: Gateway): AdminResponse | undefined {
  if (path === "/ready") return { status: gateway.isReady ? 200 : 503 };
  const match = HEALTH_PATH.exec(path);
  if (match === null) return undefined;
  const service = keyOf(match[1] ?? "");
  return service === "" || gateway.plan.listeners.some(({ entry }) => entry.name === service)
    ? { status: gateway.isListening ? 200 : 503 }
    : { status: 404 };
}

export function runCommand(
  path: string,
  query: URLSearchParams,
  request: IncomingMessage,
  gateway: Gateway,
): AdminResponse | Promise<AdminResponse> {
  const command = COMMANDS.get(path.replace(/^\/cmds\/is_precool(\/.*)?$/, "/cmds/is_precool/"));
  return command?.(gateway, query, request) ?? failure("there is no such command; /cmds lists them", 404);
}

async function logLevel(gateway: Gateway, query: URLSearchParams, request: IncomingMessage): Promise<AdminResponse> {
  if (request.method !== "GET" && request.method !== "PUT") return wrongVerb("GET, PUT");
  let form: URLSearchParams;
  try {
    form = new URLSearchParams(await bodyOf(request));
  } catch (thrown) {
    return failure(messageOf(thrown));
  }
  const [logger, output, value] = ["logger", "output", "value"].map((name) => form.get(name) ?? query.get(name));
  if (logger && logger !== "default") return failure(`the logger "${logger}" cannot be set; only default can`);
  const { levels } = gateway.log;
  const writer = Number(output);
  const level = levels[writer];
  if (level === undefined) return failure(`output: expected a writer's index from 0 to ${levels.length - 1}`);
  if (request.method === "GET") return success({ level });
  const wanted = value?.toLowerCase().replace(/^trace$/, "debug") ?? "";
  if (!LOG_LEVELS.includes(wanted)) return failure(`value: expected one of ${LOG_LEVELS.join(", ")}`);
  gateway.setLogLevel(writer, wanted);
  return success({ prelevel: level, level: wanted });
}

async function reload(gateway: Gateway, _: URLSearchParams, { method }: IncomingMessage): Promise<AdminResponse> {
  if (method !== "POST") return wrongVerb("POST");
  const { ok, message } = await gateway.reload();
  if (ok) return success({});
  // A problem's text can quote a value, which may be a secret.
  const places = message.match(/^.*?:\d+:\d+(?=: )/gm) ?? [];
  return failure(`cannot reload${places.length > 0 ? `, for errors at ${places.join(", ")}` : ""}; the log says why`);
}

function wrongVerb(allow: string): AdminResponse {
  const answer = failure(`this command takes ${allow}`, 405);
  return { ...answer, headers: { ...answer.headers, allow } };
}

async function bodyOf(request: IncomingMessage): Promise<string> {
  let text = "";
  for await (const chunk of request.setEncoding("latin1").iterator({ destroyOnReturn: false })) {
    text += chunk;
    if (text.length > MAX_FORM_BYTES) throw new Error(`the form is over the limit of ${MAX_FORM_BYTES} bytes`);
  }
  return text;
}
