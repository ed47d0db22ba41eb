/** What `src/` may use of sockets and HTTP. */

export { IDEMPOTENT_VERBS } from "./http1/client/request.ts";
export { type MemoryResponse, MemoryWire } from "./memory-wire.ts";
export { formatAddress } from "./net/address.ts";
export { dial } from "./net/dial.ts";
export { guardHandoffs } from "./net/node-internals.ts";
