import type { Address } from "../../../codecs/core/index.ts";
import type { PolarisRegistration } from "../../config/registrations.ts";
import { pause } from "../backoff.ts";
import type { RegistryEntry } from "../registries/entry.ts";
import { PolarisApi, PolarisCode } from "./api.ts";

/** Polaris replaces a longer TTL with its default, and would then take the gateway for dead between heartbeats. */
const TTL_SECONDS = { least: 5, most: 60 } as const;

export function polarisEntry(registration: PolarisRegistration, bound: Address): RegistryEntry {
  const { settings, name: service, namespace, token, weight, metadata, location } = registration;
  const { registersSelf, sendsHeartbeats, address = bound } = registration;
  const api = new PolarisApi({ ...settings, token: settings.token ?? token });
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
        const reply = await api.call("RegisterInstance", instance, signal, PolarisCode.Exists);
        identity.id = Object(reply.instance).id ?? identity.id;
      }
      if (!sendsHeartbeats) {
        api.close();
        return registered();
      }
      await api.call("Heartbeat", identity, signal);
      registered();
      for (;;) {
        await pause(periodMs, signal);
        await api.call("Heartbeat", identity, signal);
      }
    },
    async deregister(signal: AbortSignal): Promise<void> {
      try {
        if (registersSelf) await api.call("DeregisterInstance", identity, signal, PolarisCode.NotFound);
      } finally {
        api.close();
      }
    },
  };
}
