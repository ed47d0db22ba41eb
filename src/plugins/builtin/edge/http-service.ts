import type { Dispatcher, Pool } from "undici";
import { lazyPackage } from "../../../../codecs/util/index.ts";
import type { PluginSetup } from "../../../api/plugin.ts";

const undici: () => typeof import("undici") = lazyPackage("undici");

const MAX_CONNECTIONS = 256;
const MAX_HEADER_BYTES: number = 16 * 1024;
/** What a kept connection fails with if the service has closed it just as it was reused. */
const CONNECTION_LOST: readonly unknown[] = ["UND_ERR_SOCKET", "ECONNRESET", "EPIPE"];

export interface ServiceReply {
  readonly status: number;
  /** By lower-case name. Each character of a value is one byte. */
  readonly headers: Dispatcher.ResponseData["headers"];
  /** Undefined if the body is over the limit. */
  readonly body: Buffer | undefined;
}

export interface ServiceLimits {
  /** From the start of a request to the end of its reply's body. */
  readonly timeoutMs: number;
  readonly maxBodyBytes: number;
}

/** One URL that a guard consults, over kept connections. Redirects are not followed. */
export class HttpService {
  private readonly pool: Pool;
  private readonly path: string;
  private readonly limits: ServiceLimits;

  constructor(url: URL, limits: ServiceLimits) {
    const { Pool } = undici();
    const options = { connections: MAX_CONNECTIONS, maxHeaderSize: MAX_HEADER_BYTES, connectTimeout: limits.timeoutMs };
    this.pool = new Pool(url.origin, options);
    this.path = url.pathname + url.search;
    this.limits = limits;
  }

  /** `headers` are names and values in turn. Rejects if no whole reply has come in time. */
  get(headers: string[]): Promise<ServiceReply> {
    const { timeoutMs } = this.limits;
    const controller = new AbortController();
    const { signal } = controller;
    return new Promise((resolve, reject) => {
      // undici sees the signal only once a request has a connection, so the timer also ends the wait.
      const timer = setTimeout(() => {
        reject(new Error(`no answer within ${timeoutMs} ms`));
        controller.abort();
      }, timeoutMs);
      this.request(headers, signal)
        .catch((thrown: unknown) =>
          CONNECTION_LOST.includes(Object(thrown).code) ? this.request(headers, signal) : Promise.reject(thrown),
        )
        .then(resolve, reject)
        .finally(() => clearTimeout(timer));
    });
  }

  close(): Promise<void> {
    return this.pool.destroy();
  }

  private async request(sent: string[], signal: AbortSignal): Promise<ServiceReply> {
    const request = { method: "GET", path: this.path, headers: sent, signal } as const;
    const { statusCode: status, headers, body } = await this.pool.request(request);
    const chunks: Buffer[] = [];
    let size = 0;
    for await (const chunk of body) {
      size += chunk.length;
      if (size > this.limits.maxBodyBytes) return { status, headers, body: undefined };
      chunks.push(chunk);
    }
    return { status, headers, body: Buffer.concat(chunks) };
  }
}

/** Checks the prop that names a service. */
export function serviceUrlOf(text: string, prop: string, setup: PluginSetup): URL {
  const url = /^https?:\/\//i.test(text) && URL.canParse(text) ? new URL(text) : undefined;
  if (url === undefined) return setup.fail(`expected an https:// or http:// URL, got "${text}"`, prop);
  if (url.username !== "" || url.password !== "")
    setup.fail("a user and a password in the URL would not be sent; remove them", prop);
  return url;
}
