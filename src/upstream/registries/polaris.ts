import { z } from "zod";
import type { Address, Log } from "../../../codecs/core/index.ts";
import type { Instance, Lookup, Selector } from "../../api/selector.ts";
import type { PolarisRegistration } from "../../config/registrations.ts";
import type { PolarisSettings } from "../../config/registries.ts";
import { pause } from "../backoff.ts";
import type { RegistryEntry } from "./entry.ts";
import { PolarisApi, PolarisCode } from "./polaris-api.ts";

type PolarisLookup = Lookup<PolarisSettings | undefined>;

const INSTANCES = 1;
/** Polaris replaces a longer TTL with its default, and would then take the gateway for dead between heartbeats. */
const TTL_SECONDS = { least: 5, most: 60 } as const;

/** Polaris writes null for what is unset. */
const discovery = z.object({
  service: z.object({ revision: z.string().nullish() }).nullish(),
  instances: z.array(z.unknown()).nullish(),
});
const listed = z.object({
  host: z.string().min(1),
  port: z.int().min(1).max(65_535),
  weight: z.number().min(0).nullish(),
  priority: z.number().nullish(),
  healthy: z.boolean().nullish(),
  isolate: z.boolean().nullish(),
  metadata: z.record(z.string(), z.string()).nullish(),
});

export function polarisSelector(name: string): Selector<PolarisSettings | undefined> {
  return { name, check: settingsOf, instances: discover };
}

async function* discover(lookup: PolarisLookup, signal: AbortSignal, log: Log): AsyncGenerator<Instance[]> {
  const { service: name, namespace } = lookup;
  const settings = settingsOf(lookup);
  const api = new PolarisApi(settings);
  for (let revision = ""; ; await pause(settings.periodMs, signal)) {
    const request = { type: INSTANCES, service: { name, namespace, revision } };
    const reply = await api.post("Discover", request, signal, PolarisCode.Unchanged, PolarisCode.NotFound);
    if (reply.code === PolarisCode.Unchanged) continue;
    const { data } = discovery.safeParse(reply);
    if (data === undefined) throw new Error("Polaris's answer holds no list of instances");
    revision = (reply.code === PolarisCode.Success && data.service?.revision) || "";
    const all = (data.instances ?? []).map((each) => listed.safeParse(each).data);
    if (all.includes(undefined)) log.warn({ service: name }, "an instance that cannot be read is passed over");
    yield all.flatMap((each) => (each === undefined || each.isolate ? [] : instanceOf(each)));
  }
}

function instanceOf({ host, port, weight, priority, healthy, metadata }: z.output<typeof listed>): Instance {
  return {
    address: { host, port },
    weight: weight ?? 100,
    priority: priority ?? 0,
    healthy: healthy ?? true,
    metadata: metadata ?? {},
  };
}

function settingsOf({ settings }: PolarisLookup): PolarisSettings {
  if (settings !== undefined) return settings;
  throw new Error(
    "this target needs to know where Polaris is; set plugins.selector.polarismesh.address_list in the framework file",
  );
}

export function polarisEntry(registration: PolarisRegistration, bound: Address): RegistryEntry {
  const { settings, name: service, namespace, token, weight, metadata, location } = registration;
  const { registersSelf, sendsHeartbeats, address = bound } = registration;
  const api = new PolarisApi(settings, settings.token ?? token);
  const identity = { id: registration.instanceId, service, namespace, ...address, service_token: token };
  const periodMs = Math.min(settings.periodMs, TTL_SECONDS.most * 1000);
  const ttl = Math.max(TTL_SECONDS.least, Math.ceil(periodMs / 1000));
  const check = sendsHeartbeats
    ? { enable_health_check: true, health_check: { type: "HEARTBEAT", heartbeat: { ttl } } }
    : undefined;
  return {
    async register(signal: AbortSignal, registered: () => void): Promise<void> {
      if (registersSelf) {
        const instance = { ...identity, weight, metadata, location, ...check };
        const reply = await api.post("RegisterInstance", instance, signal, PolarisCode.Exists);
        identity.id = Object(reply.instance).id ?? identity.id;
      }
      if (!sendsHeartbeats) return registered();
      await api.post("Heartbeat", identity, signal);
      registered();
      for (;;) {
        await pause(periodMs, signal);
        await api.post("Heartbeat", identity, signal);
      }
    },
    deregister: async (signal: AbortSignal): Promise<unknown> =>
      registersSelf && api.post("DeregisterInstance", identity, signal, PolarisCode.NotFound),
  };
}
