import type { Profile } from "./profile.ts";

/** What `profile: public` changes, for a listener that strangers can reach. */
export const PUBLIC_DEFAULTS: Partial<Profile> = {
  hidesRestricted: true,
  strictPolicy: true,
};
