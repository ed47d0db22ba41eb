import type { JsonObject } from "@bufbuild/protobuf";
import type { Pool } from "undici";
import { lazyPackage } from "../../../codecs/util/index.ts";
import type { RegistryServer } from "../../etcd/settings.ts";
import { type Channel, type DiscoverRequest, MAX_REPLY_BYTES, type PolarisMethod, type RawReply } from "./channel.ts";

const undici: () => typeof import("undici") = lazyPackage("undici");

const CONNECTIONS = 4;
const IDLE_MS = 120_000;
/** What a kept connection fails with if the server has closed it just as it was reused. */
const CONNECTION_LOST: readonly unknown[] = ["UND_ERR_SOCKET", "ECONNRESET", "EPIPE"];

/** Polaris's HTTP API, on a few connections. */
export class HttpChannel implements Channel {
  readonly name: string;
  private readonly origin: string;
  private readonly timeoutMs: number;
  private readonly headers: Record<string, string>;
  private pool: Pool | undefined = undefined;

  constructor({ name, tls }: RegistryServer, timeoutMs: number, token: string | undefined) {
    this.name = `${name} over HTTP`;
    this.origin = `${tls === undefined ? "http" : "https"}://${name}`;
    this.timeoutMs = timeoutMs;
    this.headers = { "content-type": "application/json", ...(token && { "x-polaris-token": token }) };
  }

  async call(method: PolarisMethod, request: JsonObject, signal: AbortSignal): Promise<unknown> {
    return read(await this.guarded(signal, () => this.post(method, request)));
  }

  discover(requests: readonly DiscoverRequest[], signal: AbortSignal): Promise<RawReply[]> {
    return this.guarded(signal, async (timer) => {
      const replies: RawReply[] = [];
      const unsent = requests.entries();
      let hasFailed = false;
      const send = async (): Promise<void> => {
        for (const [index, request] of unsent) {
          if (hasFailed || this.pool === undefined) return;
          replies[index] = { bytes: await this.post("Discover", request), read };
          timer.refresh();
        }
      };
      await Promise.all(Array.from({ length: CONNECTIONS }, send)).finally(() => {
        hasFailed = true;
      });
      return replies;
    });
  }

  close(): void {
    void this.pool?.destroy();
    this.pool = undefined;
  }

  /** Fails when the server has been silent for the time limit, which `work` renews by the timer. */
  private guarded<Result>(signal: AbortSignal, work: (timer: NodeJS.Timeout) => Promise<Result>): Promise<Result> {
    const { timeoutMs } = this;
    const options = { connections: CONNECTIONS, connectTimeout: timeoutMs, keepAliveTimeout: IDLE_MS };
    this.pool ??= new (undici().Pool)(this.origin, options);
    return new Promise((resolve, reject) => {
      const stop = (): void => reject(signal.reason);
      const timer = setTimeout(() => {
        reject(new Error(`no answer in ${timeoutMs} ms`));
        this.close();
      }, timeoutMs);
      signal.addEventListener("abort", stop);
      void work(timer)
        .then(resolve, reject)
        .finally(() => {
          clearTimeout(timer);
          signal.removeEventListener("abort", stop);
        });
    });
  }

  private async post(name: string, request: object): Promise<Buffer> {
    const { pool, headers } = this;
    if (pool === undefined) throw new Error("the connection has been closed");
    const sent = { method: "POST", path: `/v1/${name}`, headers, body: JSON.stringify(request) } as const;
    const { body } = await pool
      .request(sent)
      .catch((thrown: unknown) =>
        CONNECTION_LOST.includes(Object(thrown).code) ? pool.request(sent) : Promise.reject(thrown),
      );
    const chunks: Buffer[] = [];
    let size = 0;
    for await (const chunk of body) {
      size += chunk.length;
      if (size > MAX_REPLY_BYTES) throw new Error(`the server's answer is over the limit of ${MAX_REPLY_BYTES} bytes`);
      chunks.push(chunk);
    }
    return Buffer.concat(chunks);
  }
}

function read(bytes: Buffer): unknown {
  try {
    return JSON.parse(bytes.toString());
  } catch {
    throw new Error("the server's answer is not JSON");
  }
}
