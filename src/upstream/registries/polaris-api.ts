import { request } from "node:http";
import type { Readable } from "node:stream";
import { z } from "zod";
import { messageOf } from "../../../codecs/core/index.ts";
import { dial } from "../../../codecs/transport/index.ts";
import type { PolarisSettings } from "../../config/registries.ts";
import type { RegistryServer } from "../../etcd/settings.ts";

export const PolarisCode = {
  Success: 200_000,
  Unchanged: 200_001,
  Exists: 400_201,
  NotFound: 400_202,
} as const;

const MAX_REPLY_BYTES: number = 32 * 2 ** 20;

const answer = z.looseObject({ code: z.number(), info: z.string().nullish() });
type PolarisResponse = z.output<typeof answer>;

/** Polaris's HTTP API. It stays with a server for as long as that answers. */
export class PolarisApi {
  private readonly settings: PolarisSettings;
  private readonly token: string | undefined;
  private current: number;

  constructor(settings: PolarisSettings, token: string | undefined = settings.token) {
    this.settings = settings;
    this.token = token;
    this.current = Math.floor(Math.random() * settings.endpoints.length);
  }

  /** Throws unless the code is success, or one of those `expected`. */
  async post(
    name: string,
    body: object,
    signal: AbortSignal,
    ...expected: readonly number[]
  ): Promise<PolarisResponse> {
    const { endpoints } = this.settings;
    const failures: string[] = [];
    for (const endpoint of [...endpoints.slice(this.current), ...endpoints.slice(0, this.current)]) {
      signal.throwIfAborted();
      try {
        const reply = await this.send(endpoint, `/v1/${name}`, JSON.stringify(body), signal);
        if (reply.code !== PolarisCode.Success && !expected.includes(reply.code))
          throw new Error(`the server answers ${name} with ${reply.code} ${reply.info ?? ""}`.trim());
        this.current = endpoints.indexOf(endpoint);
        return reply;
      } catch (thrown) {
        failures.push(`Polaris at ${endpoint.name}: ${messageOf(thrown)}`);
      }
    }
    throw new Error(failures.join("; "));
  }

  private send(
    { address, tls, name }: RegistryServer,
    path: string,
    body: string,
    signal: AbortSignal,
  ): Promise<PolarisResponse> {
    const { timeoutMs } = this.settings;
    return new Promise((resolve, reject) => {
      const outgoing = request({
        method: "POST",
        path,
        headers: {
          host: name,
          "content-type": "application/json",
          ...(this.token && { "x-polaris-token": this.token }),
        },
        signal,
        createConnection: () => dial(address, tls, "http/1.1", () => undefined),
      });
      const timer = setTimeout(() => outgoing.destroy(new Error(`no answer in ${timeoutMs} ms`)), timeoutMs);
      outgoing.on("close", () => clearTimeout(timer)).on("error", reject);
      outgoing.on("response", (response) => responseOf(response, response.statusCode).then(resolve, reject)).end(body);
    });
  }
}

async function responseOf(body: Readable, status: number | undefined): Promise<PolarisResponse> {
  const chunks: Buffer[] = [];
  let size = 0;
  for await (const chunk of body) {
    size += chunk.length;
    if (size > MAX_REPLY_BYTES) throw new Error(`the server's answer is over the limit of ${MAX_REPLY_BYTES} bytes`);
    chunks.push(chunk);
  }
  try {
    return answer.parse(JSON.parse(Buffer.concat(chunks).toString()));
  } catch {
    throw new Error(`the server's answer, with the status ${status}, is not that of Polaris's HTTP API`);
  }
}
