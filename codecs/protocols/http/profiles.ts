import type { Front, ListenOptions } from "../../core/protocol.ts";
import { INTERNAL_PROFILE, type Profile } from "./profile.ts";
import { PUBLIC_DEFAULTS } from "./public-profile.ts";
import { errorResponse } from "./status.ts";
import { TRPC_GATEWAY_PROFILE } from "./trpc-gateway-profile.ts";
import { TRPC_GO_DEFAULTS } from "./trpc-go-profile.ts";

const PROFILES: ReadonlyMap<string | undefined, Profile> = new Map([
  ["internal", INTERNAL_PROFILE],
  ["trpc-gateway", TRPC_GATEWAY_PROFILE],
]);

/** A listener that names an `error_format` gets error bodies, even if its profile has none. */
const ERRORS_IN_BODY: Partial<Profile> = { errorsInHeaders: false, errorResponse };

/** A front names its profile, so that the members of `Profile` stay out of the published types. */
export function profileOf(
  { profile }: Pick<Front, "profile">,
  { isPublic, answersAsGo, errorFormat }: Pick<ListenOptions, "isPublic" | "answersAsGo" | "errorFormat">,
): Profile {
  const own = PROFILES.get(profile) ?? INTERNAL_PROFILE;
  if (!isPublic && !answersAsGo && errorFormat === undefined) return own;
  return {
    ...own,
    ...(isPublic && PUBLIC_DEFAULTS),
    ...(answersAsGo && TRPC_GO_DEFAULTS),
    ...(errorFormat !== undefined && ERRORS_IN_BODY),
  };
}

/** Gives a listener's profile as its options now stand, since a reload may change those. */
export function followProfile(front: Pick<Front, "profile">, options: ListenOptions): () => Profile {
  let { isPublic, answersAsGo, errorFormat } = options;
  let profile = profileOf(front, options);
  return () => {
    if (isPublic !== options.isPublic || answersAsGo !== options.answersAsGo || errorFormat !== options.errorFormat) {
      ({ isPublic, answersAsGo, errorFormat } = options);
      profile = profileOf(front, options);
    }
    return profile;
  };
}
