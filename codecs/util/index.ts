/** What `src/` may use of the general helpers. */

export { BufferList } from "./buffer-list.ts";
export { isDescriptorShortage, needDescriptors } from "./descriptors.ts";
export { andThen, blaming, type Eventually, thenWith } from "./eventually.ts";
export { lazy, lazyImport, lazyPackage } from "./lazy.ts";
export { mapFailure } from "./map-failure.ts";
export type { OffloadJob } from "./offload/job.ts";
export { offload } from "./offload/offload.ts";
export { formDecode, percentDecode, percentEncode, percentEncodeUnprintable } from "./percent.ts";
export { Queue } from "./queue.ts";
export { utf16EncodingOf } from "./utf16.ts";
