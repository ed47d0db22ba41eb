import type { JsonObject } from "@bufbuild/protobuf";
import { z } from "zod";
import { messageOf } from "../../../codecs/core/index.ts";
import type { PolarisAccess } from "../../config/polaris.ts";
import type { Channel, PolarisMethod } from "./channel.ts";
import { GrpcChannel } from "./grpc-channel.ts";
import { HttpChannel } from "./http-channel.ts";

export const PolarisCode = {
  Success: 200_000,
  Unchanged: 200_001,
  Exists: 400_201,
  NotFound: 400_202,
} as const;

const answer = z.looseObject({ code: z.number(), info: z.string().nullish() });
export type PolarisResponse = z.output<typeof answer>;

/** The server speaks Polaris's protocol, and has answered with an error. */
class PolarisRefusal extends Error {}

/** Throws unless the code is success, or one of those `expected`. */
export function responseOf(method: string, json: unknown, expected: readonly number[]): PolarisResponse {
  const { data: reply } = answer.safeParse(json);
  if (reply === undefined) throw new Error("the server's answer is not that of Polaris's API");
  if (reply.code === PolarisCode.Success || expected.includes(reply.code)) return reply;
  throw new PolarisRefusal(`the server answers ${method} with ${reply.code} ${reply.info ?? ""}`.trim());
}

interface Path {
  /** Which entry of `address_list` it is for. */
  readonly entry: number;
  readonly channel: Channel;
}

/**
 * Polaris's servers. It stays with one for as long as that answers. An address does not say which API is behind it,
 * so both are tried until one has answered there.
 */
export class PolarisApi {
  private paths: readonly Path[];

  constructor({ servers, timeoutMs, token }: PolarisAccess) {
    const start = Math.floor(Math.random() * servers.length);
    const entries = [...servers.entries()];
    const inTurn = [...entries.slice(start), ...entries.slice(0, start)];
    const pathsOf = (rank: number): Path[] =>
      inTurn.flatMap(([entry, ways]) =>
        ways.slice(rank, rank + 1).map((way) => ({
          entry,
          channel: new (way.api === "grpc" ? GrpcChannel : HttpChannel)(way, timeoutMs, token),
        })),
      );
    this.paths = [...pathsOf(0), ...pathsOf(1)];
  }

  call(method: PolarisMethod, request: object, signal: AbortSignal, ...expected: number[]): Promise<PolarisResponse> {
    // This drops the members that are undefined.
    const json: JsonObject = JSON.parse(JSON.stringify(request));
    return this.ask(async (channel) => responseOf(method, await channel.call(method, json, signal), expected), signal);
  }

  /** Tries `work` on each server in turn, until it succeeds. */
  async ask<Result>(work: (channel: Channel) => Promise<Result>, signal: AbortSignal): Promise<Result> {
    const failures: string[] = [];
    for (const path of this.paths) {
      signal.throwIfAborted();
      if (!this.paths.includes(path)) continue;
      try {
        const result = await work(path.channel);
        if (this.paths[0] !== path) for (const { channel } of this.paths) if (channel !== path.channel) channel.close();
        this.paths = [path, ...this.paths.filter(({ entry }) => entry !== path.entry)];
        return result;
      } catch (thrown) {
        signal.throwIfAborted();
        failures.push(`Polaris at ${path.channel.name}: ${messageOf(thrown)}`);
        if (!(thrown instanceof PolarisRefusal)) path.channel.close();
        else this.paths = this.paths.filter((each) => each === path || each.entry !== path.entry);
      }
    }
    throw new Error(failures.join("; "));
  }

  close(): void {
    for (const { channel } of this.paths) channel.close();
  }
}
