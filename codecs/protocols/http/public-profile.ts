import { addListedMetadata } from "./metadata.ts";
import type { Profile } from "./profile.ts";

/** What `profile: public` changes, for a listener that strangers can reach. */
export const PUBLIC_DEFAULTS: Partial<Profile> = {
  hidesRestricted: true,
  servesReflection: false,
  refusesUnknownEnums: true,
  ignoresUnknownParameters: true,
  strictPolicy: true,
  guardsBrowsers: true,
  callsByAnyVerb: false,
  believesCallers: false,
  dropsUnlistedMetadata: true,
  addReplyMetadata: addListedMetadata,
  hidesPrivateDetail: true,
  defaults: {
    reply_headers: ["set-cookie", "location", "cache-control", "etag", "content-disposition", "retry-after"],
    status_metadata: "x-http-code",
    request_id: true,
    access_log: true,
  },
};
