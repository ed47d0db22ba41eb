import { once } from "node:events";
import { Cluster } from "ioredis";
import { type Log, messageOf } from "../../../../codecs/core/index.ts";
import type { Budget, Rate } from "./budget.ts";
import {
  CONNECT_TIMEOUT_MS,
  clusterClient,
  type RedisClient,
  type RedisSettings,
  serverClient,
} from "./redis-client.ts";

/** The same sum as in memory, by Redis's clock, so that the gateways' own need not agree. In microseconds. */
const TAKE = `
local clock = redis.call("TIME")
local now = clock[1] * 1e6 + clock[2]
local owed = math.max(0, (tonumber(redis.call("GET", KEYS[1])) or 0) - now)
local interval, tolerance = tonumber(ARGV[1]), tonumber(ARGV[2])
if owed > tolerance then return math.ceil(owed - tolerance) end
redis.call("SET", KEYS[1], string.format("%.1f", now + owed + interval), "PX", string.format("%d", math.ceil((owed + interval) / 1000)))
return 0`;
const SCRIPTS = { take: { lua: TAKE, numberOfKeys: 1 } } as const;
/** How a node of a cluster says that another has the key. */
const REDIRECTION: RegExp = /^(MOVED|ASK) /;
/** After a failure Redis is left alone this long, so that calls do not each wait for it. */
const REST_MS = 1000;

/** One client, which any number of budgets share. */
export class RedisStore {
  private readonly settings: RedisSettings;
  private readonly log: Log;
  private redis: RedisClient;
  private firstAttempt: Promise<unknown>;
  private isDown: boolean = false;
  private isClosed: boolean = false;
  private restsUntil: number = 0;

  constructor(settings: RedisSettings, log: Log) {
    const isCluster = settings.urls.length > 1 && settings.sentinel === undefined;
    this.settings = settings;
    this.log = log;
    this.redis = isCluster ? clusterClient(settings, SCRIPTS) : serverClient(settings, SCRIPTS);
    this.firstAttempt = this.watch(this.redis);
  }

  /** The budget's `take` rejects while Redis is down. */
  budget(name: string, { intervalMs, toleranceMs }: Rate): Budget {
    return { take: (key) => this.take(`trpc-bridge:rate:${name}:${key}`, intervalMs * 1000, toleranceMs * 1000) };
  }

  close(): void {
    this.isClosed = true;
    this.redis.disconnect();
  }

  private async take(key: string, interval: number, tolerance: number): Promise<number> {
    const { redis, firstAttempt } = this;
    await firstAttempt;
    if (redis !== this.redis) return this.take(key, interval, tolerance);
    if (performance.now() < this.restsUntil) throw new Error("Redis is down");
    try {
      // A cluster's client would keep the call until it is connected, and count it then.
      if (redis.status !== "ready") throw new Error("there is no connection");
      const wait = await redis.take(key, interval, tolerance);
      if (this.isDown) this.log.info({}, "Redis answers again");
      this.isDown = false;
      return wait / 1000;
    } catch (thrown) {
      if (redis instanceof Cluster) {
        // A node that has gone silent redirects nothing, so only asking shows that a replica has taken its keys.
        if (performance.now() >= this.restsUntil) redis.refreshSlotsCache();
      } else if (!this.isClosed) {
        if (redis === this.redis && REDIRECTION.test(messageOf(thrown))) this.joinCluster();
        // A call for the node's own keys can fail too: if the node lacks the script, it is sent again behind the QUIT.
        if (redis !== this.redis) return this.take(key, interval, tolerance);
      }
      this.restsUntil = performance.now() + REST_MS;
      this.fell(thrown);
      throw thrown;
    }
  }

  /** The one server that the URL names has turned out to be a node of a cluster. */
  private joinCluster(): void {
    const node = this.redis;
    this.redis = clusterClient(this.settings, SCRIPTS);
    this.firstAttempt = this.watch(this.redis);
    // QUIT waits behind the calls that the node has yet to answer.
    node.quit().catch(() => node.disconnect());
  }

  /** Resolves when the client first works, or has failed to. */
  private watch(redis: RedisClient): Promise<unknown> {
    redis.on("error", (error: Error) => redis === this.redis && this.fell(error));
    const signal = AbortSignal.timeout(CONNECT_TIMEOUT_MS);
    const connect = async (): Promise<unknown> => {
      await once(redis, "ready", { signal });
      // Left to the first calls, the handshakes with the primaries would count against those calls' short timeout.
      const idle = redis instanceof Cluster ? redis.nodes("master").filter(({ status }) => status === "wait") : [];
      return Promise.race([Promise.allSettled(idle.map((node) => node.connect())), once(signal, "abort")]);
    };
    return connect().catch(() => undefined);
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
