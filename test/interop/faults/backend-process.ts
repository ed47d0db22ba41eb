// One backend of each protocol, on the ports that are given, in a process that can be stopped and killed.
import { PROTOCOLS, startEcho } from "./echo.ts";

const ports = process.argv.slice(2).map(Number);
await Promise.all(PROTOCOLS.map((protocol, index) => startEcho(protocol, ports[index])));
console.log(`listening on ${ports[0]}`);
process.stdin.on("end", () => process.exit()).resume();
