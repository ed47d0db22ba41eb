import { randomUUID } from "node:crypto";
import { type ClientRequest, type IncomingMessage, request, type ServerResponse } from "node:http";
import { request as requestSecurely } from "node:https";
import { isIP } from "node:net";
import { type Address, messageOf, UNIX_SOCKET } from "../../codecs/core/index.ts";
import { formatAddress } from "../../codecs/transport/index.ts";
import { percentEncode } from "../../codecs/util/index.ts";
import { parseHeader } from "../config/header-line.ts";
import { withoutPort } from "../router/hosts.ts";
import type { Gateway } from "../server/gateway.ts";
import type { CallEvent, Trial, TrialInput } from "./api.ts";
import { ConsoleError } from "./error.ts";

const MOST_OPEN_CALLS = 64;
const FROM_EVERYWHERE: Readonly<Record<string, string>> = { "0.0.0.0": "127.0.0.1", "::": "::1" };
/** The body is framed here, whatever is typed. */
const FRAMING_HEADERS: readonly string[] = ["content-length", "transfer-encoding", "connection", "upgrade"];

/** One of the gateway's own listeners. The console calls nothing else. */
interface TryItListener {
  readonly address: Address;
  readonly secure: boolean;
}

export function tryItListenersOf({ listeners }: Gateway): TryItListener[] {
  return listeners
    .filter(({ plan }) => plan.front.servesHttp)
    .map(({ plan, address }) => ({ address, secure: plan.options.tls !== undefined }));
}

export function urlOf({ address, secure }: TryItListener): string {
  return address.port === UNIX_SOCKET
    ? `unix:${address.host}`
    : `${secure ? "https" : "http"}://${formatAddress(reachable(address))}`;
}

/**
 * The page's calls. They go over a socket to a listener, as anyone's do, and so meet the same router,
 * plugins and limits. A browser cannot do that itself, from another origin and with a body that stays open.
 */
export class TryItProxy {
  private readonly open: Map<string, ClientRequest> = new Map();

  /** Answers with a `CallEvent` a line. The call is cancelled when the page stops listening. */
  start(trial: Trial, listeners: readonly TryItListener[], response: ServerResponse): void {
    const listener = listeners[trial.listener];
    if (listener === undefined) throw new ConsoleError(404, "The gateway has no such listener.");
    // If the response has closed already, nothing would end the call.
    if (response.destroyed) return;
    if (this.open.size >= MOST_OPEN_CALLS)
      throw new ConsoleError(429, `The console has ${MOST_OPEN_CALLS} calls open already; end one first.`);
    const [id, startedAt, outgoing] = [randomUUID(), performance.now(), requestOf(trial, listener)];
    const ms = (): number => performance.now() - startedAt;
    const tell = (event: CallEvent): boolean => response.writableEnded || response.write(`${JSON.stringify(event)}\n`);
    const finish = (event: CallEvent): void => {
      tell(event);
      response.end();
    };
    const fail = (thrown: unknown): void => finish({ type: "failure", ms: ms(), message: messageOf(thrown) });
    const relay = (incoming: IncomingMessage): void => {
      const decoder = new TextDecoder();
      let bytes = 0;
      tell({ type: "head", ms: ms(), status: incoming.statusCode ?? 0, headers: incoming.rawHeaders });
      response.on("drain", () => incoming.resume());
      incoming.on("data", (chunk: Buffer) => {
        bytes += chunk.length;
        if (!tell({ type: "data", ms: ms(), text: decoder.decode(chunk, { stream: true }) })) incoming.pause();
      });
      incoming.on("end", () => finish({ type: "end", ms: ms(), bytes })).on("error", fail);
    };
    this.open.set(id, outgoing.on("response", relay).on("error", fail));
    response.on("close", () => {
      this.open.delete(id);
      outgoing.destroy();
    });
    response.writeHead(200, { "content-type": "application/x-ndjson", "x-accel-buffering": "no" });
    tell({ type: "open", id });
    // The body goes as bytes, or Node would write the head in the body's encoding.
    const body = Buffer.from(trial.body);
    if (trial.open) outgoing.write(body);
    else outgoing.end(body);
  }

  /** Resolves once the socket has taken it. */
  send({ id, text }: TrialInput): Promise<void> {
    const outgoing = this.open.get(id);
    if (outgoing === undefined || outgoing.writableEnded)
      throw new ConsoleError(410, "This call takes no more messages.");
    return new Promise((taken) => {
      if (text === undefined) taken(void outgoing.end());
      else outgoing.write(Buffer.from(text), () => taken());
    });
  }
}

function requestOf(
  { verb, path, headers: lines, body, open }: Trial,
  { address, secure }: TryItListener,
): ClientRequest {
  if (!path.startsWith("/")) throw new ConsoleError(400, 'The path must start with "/".');
  const typed = lines.map(parseHeader).filter(([name]) => !FRAMING_HEADERS.includes(name));
  const isUnix = address.port === UNIX_SOCKET;
  const host =
    typed.find(([name]) => name === "host")?.[1] ?? (isUnix ? "localhost" : formatAddress(reachable(address)));
  const length = body === "" && /^(GET|HEAD)$/i.test(verb) ? [] : ["content-length", String(Buffer.byteLength(body))];
  const serverName = withoutPort(host).replace(/^\[|\]$/g, "");
  try {
    return (secure ? requestSecurely : request)({
      ...(isUnix ? { socketPath: address.host } : reachable(address)),
      method: verb,
      path: path.replace(/[^!-~]+/g, (run) => percentEncode(Buffer.from(run))),
      headers: [
        "host",
        host,
        ...typed.filter(([name]) => name !== "host").flat(),
        ...(open ? ["transfer-encoding", "chunked"] : length),
      ],
      agent: false,
      servername: isIP(serverName) ? "" : serverName,
      // The peer is this very gateway, whose certificate is not for a loopback address.
      rejectUnauthorized: false,
    });
  } catch (thrown) {
    throw new ConsoleError(400, `This request cannot be sent: ${messageOf(thrown)}.`);
  }
}

function reachable({ host, port }: Address): Address {
  return { host: FROM_EVERYWHERE[host] ?? host, port };
}
