import type { Profile } from "./profile.ts";

/** What `profile: public` changes, for a listener that strangers can reach. */
export const PUBLIC_DEFAULTS: Partial<Profile> = {
  hidesRestricted: true,
  servesReflection: false,
  refusesUnknownEnums: true,
  ignoresUnknownParameters: true,
  strictPolicy: true,
};
