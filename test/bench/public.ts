import { statSync } from "node:fs";
import { join } from "node:path";
import { folderWith, NOTE } from "../support/files.ts";
import { client, configText, exposed, PROBE } from "../support/gateway.ts";
import { httpCaller } from "./load.ts";
import { copiesOf, measureServers } from "./measure.ts";
import { CORE, gateway, printServers, printTarget, server } from "./rig.ts";

/** The public profile with all its defaults, and its access log in a file. */
export async function publicProfile() {
  const backend = await server("trpc-echo", CORE.other);
  const files = [];
  const start = (profile) =>
    copiesOf(() => {
      const filename = join(folderWith({}), "access.log");
      const text = configText({
        listener: { profile },
        client: [client("rpc", "trpc", backend.port, exposed)],
        plugins: { log: { access: [{ writer: "file", formatter: "json", writer_config: { filename } }] } },
      });
      if (profile === "public") files.push(filename);
      return gateway("--conf", join(folderWith({ "gateway.yaml": text }), "gateway.yaml"));
    });
  const caller = httpCaller(`${PROBE}/Echo`, NOTE);
  const results = await measureServers([
    { name: "profile: internal", server: await start("internal"), caller },
    { name: "profile: public", server: await start("public"), caller },
  ]);
  if (files.some((file) => statSync(file).size === 0)) throw new Error("a gateway has written no access log");
  printServers(results);
  printTarget("CPU with the public profile over the default", results[1].cpuOver(0), "at most", 1.15);
}
