import { isIP } from "node:net";
import { type ConnectionOptions, checkServerIdentity } from "node:tls";
import { Cluster, Redis, type RedisOptions } from "ioredis";

/** Where Redis is. The first URL's scheme, credentials and database hold for every server that has data. */
export interface RedisSettings {
  /** One server, some nodes of a cluster, or with `sentinel` the sentinels. */
  readonly urls: readonly [string, ...string[]];
  readonly sentinel: { readonly name: string; readonly password: string | undefined } | undefined;
  readonly timeoutMs: number;
}

export type RedisClient = Redis | Cluster;

export const CONNECT_TIMEOUT_MS = 2000;
const RECONNECT_MS = 500;
const DEFAULT_PORTS = { redis: 6379, sentinel: 26_379 } as const;

/** A client of one server, or of whichever the sentinels name as the primary. */
export function serverClient(settings: RedisSettings, scripts: RedisOptions["scripts"]): Redis {
  const [first] = settings.urls;
  const url = new URL(first);
  const options = {
    ...timeoutsOf(settings),
    scripts,
    retryStrategy: () => RECONNECT_MS,
    // A call that has had its answer by other means must not be counted later.
    enableOfflineQueue: false,
    // A failover leaves the old primary connected, as a replica, while its name moves to the new one.
    reconnectOnError: ({ message }: Error) => message.includes("READONLY"),
  };
  if (settings.sentinel === undefined) return new Redis(first, { ...options, tls: tlsFor(hostOf(url), url) });
  const sentinels = settings.urls.map((each) => nodeOf(new URL(each), DEFAULT_PORTS.sentinel));
  const isSecure = url.protocol === "rediss:";
  const haveOneName = sentinels.every(({ host }) => host === hostOf(url));
  return new Redis({
    ...options,
    ...credentialsOf(url),
    db: Number(url.pathname.slice(1)) || 0,
    sentinels,
    name: settings.sentinel.name,
    sentinelPassword: settings.sentinel.password,
    sentinelCommandTimeout: CONNECT_TIMEOUT_MS,
    sentinelRetryStrategy: () => RECONNECT_MS,
    failoverDetector: true,
    // ioredis has one set of TLS options for all sentinels, so only a name that they share can be sent.
    sentinelTLS: haveOneName || !isSecure ? tlsFor(hostOf(url), url) : {},
    enableTLSForSentinelMode: isSecure,
    tls: isSecure ? {} : undefined,
    natMap: (key) => {
      const node = nodeAt(key);
      return { ...node, ...tlsFor(node.host, url) };
    },
  });
}

/** A client that learns from the given nodes which node has which keys, and follows as that changes. */
export function clusterClient(settings: RedisSettings, scripts: RedisOptions["scripts"]): Cluster {
  const url = new URL(settings.urls[0]);
  const withTls = <Node extends { host: string }>(node: Node): Node => ({ ...node, tls: tlsFor(node.host, url) });
  return new Cluster(
    settings.urls.map((each) => withTls(nodeOf(new URL(each), DEFAULT_PORTS.redis))),
    {
      scripts,
      redisOptions: { ...timeoutsOf(settings), ...credentialsOf(url) },
      natMap: (key) => withTls(nodeAt(key)),
      // A node is connected to by its name, which TLS needs.
      dnsLookup: (host, found) => found(null, host),
      clusterRetryStrategy: () => RECONNECT_MS,
      slotsRefreshTimeout: CONNECT_TIMEOUT_MS,
      // Each node is connected to on first use, which its calls must be able to wait for, up to their timeout.
      enableOfflineQueue: true,
      commandTimeoutIncludesOfflineQueue: true,
      // A call does not wait for a failover: `redis_down` applies to it.
      retryDelayOnFailover: 0,
      retryDelayOnClusterDown: 0,
      maxRedirections: 5,
    },
  );
}

function timeoutsOf({
  timeoutMs,
}: RedisSettings): Pick<
  RedisOptions,
  "connectTimeout" | "commandTimeout" | "socketTimeout" | "autoResendUnfulfilledCommands" | "maxRetriesPerRequest"
> {
  return {
    connectTimeout: CONNECT_TIMEOUT_MS,
    commandTimeout: timeoutMs,
    socketTimeout: timeoutMs + CONNECT_TIMEOUT_MS,
    autoResendUnfulfilledCommands: false,
    maxRetriesPerRequest: 0,
  };
}

function credentialsOf({ username, password }: URL): { username: string | undefined; password: string | undefined } {
  return { username: decodeURIComponent(username) || undefined, password: decodeURIComponent(password) || undefined };
}

function hostOf({ hostname }: URL): string {
  return hostname.replace(/^\[|\]$/g, "");
}

function nodeOf(url: URL, defaultPort: number): { host: string; port: number } {
  return { host: hostOf(url), port: Number(url.port) || defaultPort };
}

/** ioredis names a node as HOST:PORT, with no brackets around an IPv6 address. */
function nodeAt(key: string): { host: string; port: number } {
  const colon = key.lastIndexOf(":");
  return { host: key.slice(0, colon), port: Number(key.slice(colon + 1)) };
}

/**
 * Node sends no server name unless it is told one, and hosted services choose their certificates by it. Clusters and
 * sentinels mostly name their servers by address; such a server may show a certificate for the URL's name instead.
 */
function tlsFor(host: string, url: URL): ConnectionOptions | undefined {
  if (url.protocol !== "rediss:") return undefined;
  const name = isIP(host) === 0 ? host : hostOf(url);
  return {
    servername: isIP(name) === 0 ? name : undefined,
    checkServerIdentity: (_, certificate) =>
      checkServerIdentity(host, certificate) && checkServerIdentity(name, certificate),
  };
}
