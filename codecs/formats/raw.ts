import type { Serializer } from "../core/format.ts";

export const rawSerializer: Serializer = { name: "raw", trpcId: 4, contentTypes: ["application/octet-stream"] };
