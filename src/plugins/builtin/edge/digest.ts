import crypto from "node:crypto";

/** SHA-256, in base64. The one-shot function takes a third of the time, and came with Node 20.12. */
export const digestOf: (text: string) => string =
  typeof crypto.hash === "function"
    ? (text) => crypto.hash("sha256", text, "base64")
    : (text) => crypto.createHash("sha256").update(text).digest("base64");
