import type { Front, ListenOptions } from "../../core/protocol.ts";
import { INTERNAL_PROFILE, type Profile } from "./profile.ts";
import { PUBLIC_DEFAULTS } from "./public-profile.ts";
import { TRPC_GATEWAY_PROFILE } from "./trpc-gateway-profile.ts";

const PROFILES: ReadonlyMap<string | undefined, Profile> = new Map([
  ["internal", INTERNAL_PROFILE],
  ["trpc-gateway", TRPC_GATEWAY_PROFILE],
]);

/** A front names its profile, so that the members of `Profile` stay out of the published types. */
export function profileOf({ profile }: Pick<Front, "profile">, { isPublic }: Pick<ListenOptions, "isPublic">): Profile {
  const own = PROFILES.get(profile) ?? INTERNAL_PROFILE;
  return isPublic ? { ...own, ...PUBLIC_DEFAULTS } : own;
}
