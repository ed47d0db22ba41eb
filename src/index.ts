export { BridgeError } from "../codecs/error.ts";
