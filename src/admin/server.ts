import { once } from "node:events";
import { createServer, type IncomingMessage, type Server, type ServerResponse } from "node:http";
import type { Address } from "../../codecs/core/index.ts";
import type { AdminPlan } from "../config/admin.ts";
import type { Gateway } from "../server/gateway.ts";
import { cannotListen } from "../server/listeners.ts";
import { crossOriginDenial, tokenDenial } from "./access.ts";
import { probe, runCommand } from "./commands.ts";
import { type AdminResponse, failure } from "./response.ts";

/** Pages that are served beside the commands, under the same rules of access. */
export interface Mount {
  /** Who may open a path, or undefined if the path is not the mount's. A `public` path needs no token. */
  accessTo(path: string): "public" | "private" | undefined;
  handle(request: IncomingMessage, response: ServerResponse): void | Promise<void>;
}

const MAX_CONNECTIONS = 256;

/** The admin port. It belongs to the main process, so workers under load do not slow it. */
export class AdminServer {
  private readonly gateway: Gateway;
  private readonly mount: Mount | undefined;
  private readonly server: Server;
  private plan: AdminPlan;

  constructor(gateway: Gateway, plan: AdminPlan, mount: Mount | undefined) {
    this.gateway = gateway;
    this.plan = plan;
    this.mount = mount;
    const { readTimeoutMs: ms } = plan;
    const timeouts = { headersTimeout: ms, requestTimeout: ms, connectionsCheckingInterval: Math.min(ms, 1000) };
    this.server = createServer(timeouts, (request, response) => void this.serve(request, response));
    this.server.maxConnections = MAX_CONNECTIONS;
    this.server.timeout = plan.writeTimeoutMs;
  }

  /** Opens the port, and resolves with its address, with the real port if 0 was asked for. */
  async listen(): Promise<Address> {
    const { address, at } = this.plan;
    await once(this.server.listen(address), "listening").catch((thrown: unknown) => {
      throw cannotListen(at, address, thrown);
    });
    // A failure to accept, as for want of descriptors or memory, concerns one connection.
    this.server.on("error", () => undefined);
    const bound = this.server.address();
    return bound instanceof Object ? { ...address, port: bound.port } : address;
  }

  close(): void {
    this.server.close().closeAllConnections();
  }

  private async serve(request: IncomingMessage, response: ServerResponse): Promise<void> {
    try {
      const answer = await this.answer(request, response);
      if (answer !== undefined) send(response, answer);
    } catch (err) {
      this.gateway.log.error({ err }, "cannot answer a request to the admin port");
      if (response.headersSent) response.destroy();
      else send(response, failure("internal error", 500));
    }
  }

  /** The response to send, or undefined if the mount has sent its own. */
  private async answer(request: IncomingMessage, response: ServerResponse): Promise<AdminResponse | undefined> {
    const [, path = "", query = ""] = /^([^?]*)\??(.*)$/.exec(request.url ?? "") ?? [];
    // Load balancers send neither a token nor a Host of our choosing, and are told no more than a connection would.
    const health = probe(path, this.gateway);
    if (health !== undefined) return health;
    const plan = this.currentPlan();
    const access = this.mount?.accessTo(path);
    const denial = crossOriginDenial(request, plan) ?? (access === "public" ? undefined : tokenDenial(request, plan));
    if (denial !== undefined) return failure(denial.message, denial.status);
    if (access === undefined) return runCommand(path, new URLSearchParams(query), request, this.gateway);
    response.setTimeout(0);
    await this.mount?.handle(request, response);
    return undefined;
  }

  /**
   * A reload can change the token and the allowed host names. The rules made for another address do not apply to this
   * one.
   */
  private currentPlan(): AdminPlan {
    const next = this.gateway.plan.operations.admin;
    if (next?.address.host === this.plan.address.host) this.plan = next;
    return this.plan;
  }
}

function send(response: ServerResponse, { status, headers, body = "" }: AdminResponse): void {
  response.writeHead(status, {
    ...headers,
    ...(status === 401 && { "www-authenticate": "Bearer" }),
    "content-length": Buffer.byteLength(body),
    "cache-control": "no-store",
    "x-content-type-options": "nosniff",
  });
  response.end(body);
}
