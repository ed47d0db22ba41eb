import { once } from "node:events";
import { Redis } from "ioredis";
import { type Log, messageOf } from "../../../../codecs/core/index.ts";
import type { Budget, Rate } from "./budget.ts";

/** The same sum as in memory, by Redis's clock, so that the gateways' own need not agree. In microseconds. */
const TAKE = `
local clock = redis.call("TIME")
local now = clock[1] * 1e6 + clock[2]
local owed = math.max(0, (tonumber(redis.call("GET", KEYS[1])) or 0) - now)
local interval, tolerance = tonumber(ARGV[1]), tonumber(ARGV[2])
if owed > tolerance then return math.ceil(owed - tolerance) end
redis.call("SET", KEYS[1], string.format("%.1f", now + owed + interval), "PX", string.format("%d", math.ceil((owed + interval) / 1000)))
return 0`;
const CONNECT_TIMEOUT_MS = 2000;
/** After a failure Redis is left alone this long, so that calls do not each wait for it. */
const REST_MS = 1000;

/** One connection, which any number of budgets share. */
export class RedisStore {
  private readonly redis: Redis;
  private readonly log: Log;
  private readonly firstAttempt: Promise<unknown>;
  private isDown: boolean = false;
  private restsUntil: number = 0;

  constructor(url: string, timeoutMs: number, log: Log) {
    this.log = log;
    this.redis = new Redis(url, {
      connectTimeout: CONNECT_TIMEOUT_MS,
      commandTimeout: timeoutMs,
      socketTimeout: timeoutMs + CONNECT_TIMEOUT_MS,
      retryStrategy: () => REST_MS / 2,
      // A call that has had its answer by other means must not be counted later.
      enableOfflineQueue: false,
      autoResendUnfulfilledCommands: false,
      maxRetriesPerRequest: 0,
      // A failover leaves the old primary connected, as a replica, while its name moves to the new one.
      reconnectOnError: ({ message }) => message.includes("READONLY"),
      scripts: { take: { lua: TAKE, numberOfKeys: 1 } },
    }).on("error", (error) => this.fell(error));
    this.firstAttempt = once(this.redis, "ready", { signal: AbortSignal.timeout(CONNECT_TIMEOUT_MS) }).catch(
      () => undefined,
    );
  }

  /** The budget's `take` rejects while Redis is down. */
  budget(name: string, { intervalMs, toleranceMs }: Rate): Budget {
    return { take: (key) => this.take(`trpc-bridge:rate:${name}:${key}`, intervalMs * 1000, toleranceMs * 1000) };
  }

  close(): void {
    this.redis.disconnect();
  }

  private async take(key: string, interval: number, tolerance: number): Promise<number> {
    await this.firstAttempt;
    if (performance.now() < this.restsUntil) throw new Error("Redis is down");
    try {
      const wait = await this.redis.take(key, interval, tolerance);
      if (this.isDown) this.log.info({}, "Redis answers again");
      this.isDown = false;
      return wait / 1000;
    } catch (thrown) {
      this.restsUntil = performance.now() + REST_MS;
      this.fell(thrown);
      throw thrown;
    }
  }

  private fell(cause: unknown): void {
    if (!this.isDown) this.log.error({}, `cannot reach Redis, so redis_down applies: ${messageOf(cause)}`);
    this.isDown = true;
  }
}

declare module "ioredis" {
  interface RedisCommander<Context> {
    take(key: string, interval: number, tolerance: number): Promise<number>;
  }
}
